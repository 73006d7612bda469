"""From Python to shared libraries. It runs in a process of its own, the only one that needs numba and the linker."""
