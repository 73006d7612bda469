"""`python -m pixfold` is the `pixfold` command."""

from pixfold.cli.main import main

if __name__ == "__main__":
    main()
