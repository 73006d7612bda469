"""The `pixfold` command. Its modules import only click until a command runs, so that `--help` is quick."""
