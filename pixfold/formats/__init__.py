"""A file's bytes to parts and back. One module a format; none knows a codec."""
