"""Train an upscaling network. It needs torch, but for `recipe` and the preparing of footage."""
