"""FittedModel kernel models, with their file and their ONNX graph."""
