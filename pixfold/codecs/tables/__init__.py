"""The codec of the level `instant`: a linear predictor, a linear scale, and static tables."""
