"""The targets of `--to`. Each writes a picture with its traits, or refuses and names what it would lose."""
