"""The .pxf file: its header, its tiles, and the way from parts to a file and back. docs/format.md specifies it."""
