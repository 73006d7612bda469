"""Checkpoints to exact ONNX files."""
