"""`python -m cva_service` is the `cva` command."""

from cva_service.cli import main

if __name__ == "__main__":
    main()
