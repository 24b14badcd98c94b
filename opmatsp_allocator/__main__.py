"""The `opmatsp` command, also as `python -m opmatsp_allocator`."""

import sys

from opmatsp_allocator.dependencies import run_program


def main() -> None:
    sys.exit(run_program("cli.main"))


if __name__ == "__main__":
    main()
