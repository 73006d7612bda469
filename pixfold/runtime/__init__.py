"""What codecs run on: compiled kernels, ONNX models and scratch memory."""
