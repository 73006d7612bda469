"""JPEG files taken apart into DCT coefficients and an outline of everything else, and put together again."""
