"""A model for other software: an ONNX file, an mpv user shader, or the browser player's WebGL2 passes."""
