"""The picture that explains a QP map."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from uprez_content.media.frame import Frame, Plane, Size, as_plane
from uprez_content.variants.roi.detectors.base import FONT, Detection, Floats, with_boxes
from uprez_content.variants.roi.encoder import BLOCK, MAX_QP, Trial

PANEL_WIDTH, BORDER = 640, 2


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
