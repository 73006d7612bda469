"""The range coder, and the counters and mixers that feed it."""
