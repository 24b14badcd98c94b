"""From a file's bytes to checked fields: text, CSV, JSON and YAML, numbers and times."""
