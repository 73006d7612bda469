"""Measurements of jobs over many files, and of the plug-ins."""
