"""A part to a stream and back. One module or folder a codec; none knows a file format."""
