"""Bad input, in bulk: `python -m fuzz.damage` and `python -m fuzz.guided`. docs/robustness.md describes both."""
