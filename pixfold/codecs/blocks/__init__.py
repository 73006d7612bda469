"""JPEG blocks coded side by side: all that turbo-dct and adaptive-dct share. docs/spec/turbo-dct.md defines it."""
