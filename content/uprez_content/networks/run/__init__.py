"""Run a network on a plane: on the C kernel, or on ONNX Runtime."""
