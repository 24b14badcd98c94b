"""What files can be written as. The command checks names before it loads the writers."""

PLAN_SUFFIXES = (".json", ".csv", ".txt")
PROBLEM_SUFFIXES = (".json", ".yaml", ".yml")
PICTURE_SUFFIXES = (".png", ".svg")
