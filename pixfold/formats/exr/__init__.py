"""OpenEXR files, in lines or tiles, with any levels and parts."""
