"""Detector defaults, apart from the detectors so that the command line can show them without loading any."""

DEFAULT_DETECTOR = "yolov3-tiny"
DEFAULT_THRESHOLD = 0.7
