"""Hot loops are written in Python and run as machine code that was built ahead. docs/kernels.md explains how."""
