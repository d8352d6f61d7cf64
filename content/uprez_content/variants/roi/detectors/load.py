"""Find a detector by its name or its path."""

from pathlib import Path

from uprez_content.system import store
from uprez_content.system.errors import InputError
from uprez_content.variants.roi.detectors.base import Network
from uprez_content.variants.roi.detectors.darknet import Darknet
from uprez_content.variants.roi.detectors.defaults import DEFAULT_DETECTOR
from uprez_content.variants.roi.detectors.yolox import Yolox


def load_network(name: str) -> Network:
    """`yolov3-tiny`, a YOLOX `.onnx`, or either of a Darknet `.cfg` and `.weights` that stand side by side."""
    if name == DEFAULT_DETECTOR:
        return Darknet(store.fetch(store.YOLO_CFG), store.fetch(store.YOLO_WEIGHTS))
    path = Path(name)
    if path.suffix.lower() == ".onnx":
        return Yolox(path)
    if path.suffix in (".cfg", ".weights"):
        return Darknet(path.with_suffix(".cfg"), path.with_suffix(".weights"))
    raise InputError(f"the detector {name!r} is not {DEFAULT_DETECTOR}, a YOLOX .onnx, or a Darknet .cfg or .weights")
