"""numbers: finds how an array's numbers were made, for another codec to code. docs/spec/numbers.md defines it."""
