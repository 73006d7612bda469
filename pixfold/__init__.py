"""Lossless compression for arrays and image files."""

__version__ = "0.1.0"
