"""From pieces to ONNX graphs."""
