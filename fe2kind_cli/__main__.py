"""`python -m fe2kind_cli` is the `fe2kind` command."""

from fe2kind_cli.cli.app import main

if __name__ == "__main__":
    main()
