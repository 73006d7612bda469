"""Lossless JPEG 2000, as in ITU-T T.800. Comments name its clauses and tables."""
