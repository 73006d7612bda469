"""Training data: reading pictures, augmenting them and drawing batches."""
