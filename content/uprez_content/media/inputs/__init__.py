"""Live inputs: addresses, pipes, cameras and RTMP."""
