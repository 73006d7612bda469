"""The recipe steps that several formats share. docs/recipes.md specifies them."""
