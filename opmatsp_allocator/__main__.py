"""`python -m opmatsp_allocator` is the `opmatsp` command."""

from opmatsp_allocator.cli.main import main

if __name__ == "__main__":
    main()
