"""The codec for JPEG coefficients."""
