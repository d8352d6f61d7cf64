"""Live inputs (addresses, pipes, cameras and RTMP), read to clean frames and audio with their times of arrival."""
