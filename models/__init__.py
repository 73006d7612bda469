"""Networks, built from exact layers, and their likelihoods."""
