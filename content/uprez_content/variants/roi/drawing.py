"""Detections drawn on a frame, and the picture that explains a QP map."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from uprez_content.media.frame import Frame, Plane, Size, as_plane
from uprez_content.variants.roi.detectors.base import Detection, Floats
from uprez_content.variants.roi.encoder import BLOCK, MAX_QP, Trial

GREEN_YUV = (170, 60, 40)
PANEL_WIDTH, BORDER = 640, 2
FONT = cv2.FONT_HERSHEY_SIMPLEX


def with_boxes(frame: Frame, detections: Sequence[Detection], zoom: float = 1.0) -> Frame:
    """`zoom` is how much larger the frame is than the one that the detections were found in."""
    planes = frame.y.copy(), frame.u.copy(), frame.v.copy()
    pen = max(1, min(frame.size) // 360)
    for detection in detections:
        left, top, right, bottom = (round(edge * zoom / 2) for edge in detection.box)
        for plane, level, step in zip(planes, GREEN_YUV, (2, 1, 1), strict=True):
            cv2.rectangle(plane, (left * step, top * step), (right * step, bottom * step), (level,), pen * step)
        corner = max(0, 2 * left) + 4 * pen, max(0, 2 * top) + 16 * pen
        _outlined_text(planes[0], f"{detection.name} {detection.score:.2f}", corner, pen)
    return replace(frame, y=planes[0], u=planes[1], v=planes[2])


def _outlined_text(luma: Plane, text: str, corner: tuple[int, int], pen: int) -> None:
    """The outline is the same text, shifted: with a thicker pen, OpenCV would space the letters further apart."""
    for across, down in itertools.product((-pen, 0, pen), repeat=2):
        cv2.putText(luma, text, (corner[0] + across, corner[1] + down), FONT, 0.5 * pen, (16,), pen)
    cv2.putText(luma, text, corner, FONT, 0.5 * pen, (235,), pen)


def is_explanation(path: Path) -> bool:
    """Release 0.1 did not mark its pictures, so this one is known by its width."""
    with path.open("rb") as file:
        return file.read(20)[12:] == b"IHDR" + (2 * (PANEL_WIDTH + 2 * BORDER)).to_bytes(4)


def explain(
    source: Frame, importance: Floats, trial: Trial, found: Sequence[Detection], kept: Sequence[Detection]
) -> Plane:
    """Four panels: the source, the importance map, the QP map and the result."""
    qp, size = np.minimum(trial.qp, MAX_QP), trial.picture.size
    pictures = {
        "source": with_boxes(source, found).to_rgb(),
        "importance": _heat(np.sqrt(importance / max(importance.max(), 1e-30)), size),
        f"QP: {qp.min()} (brightest) to {qp.max()}": _heat((MAX_QP - qp) / max(1, MAX_QP - qp.min()), size),
        f"result: {len(trial.data):,} bytes": with_boxes(trial.picture, kept).to_rgb(),
    }
    height = max(1, round(PANEL_WIDTH * source.size[1] / source.size[0]))
    panels = [_labelled(rgb, label, height) for label, rgb in pictures.items()]
    return np.vstack([np.hstack(panels[:2]), np.hstack(panels[2:])])


def _heat(blocks: Floats, size: Size) -> Plane:
    pixels = (255 * blocks).astype(np.uint8).repeat(BLOCK, 0).repeat(BLOCK, 1)[: size[1], : size[0]]
    return as_plane(cv2.applyColorMap(np.ascontiguousarray(pixels), cv2.COLORMAP_INFERNO))[..., ::-1]


def _labelled(rgb: Plane, label: str, height: int) -> Plane:
    panel = np.pad(
        as_plane(cv2.resize(rgb, (PANEL_WIDTH, height), interpolation=cv2.INTER_AREA)),
        ((28, BORDER), (BORDER, BORDER), (0, 0)),
    )
    cv2.putText(panel, label, (8, 20), FONT, 0.55, (255, 255, 255), 1, cv2.LINE_AA)
    return panel
