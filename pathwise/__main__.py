"""`python -m pathwise` is the `pathwise` command."""

from pathwise.cli import main

if __name__ == "__main__":
    main()
