"""Frydrychowicz and Ulacha: each block takes a linear predictor from a dictionary made for the image."""
