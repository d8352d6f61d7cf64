"""Links whose bandwidth changes over time: the model, its file formats, and the shaping of real connections."""
