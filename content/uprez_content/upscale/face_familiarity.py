"""Is this the picture that a face generator was trained on? It needs no face detector, so a player can ask.

Training thumbnails span a small space. A frame is as unusual as the distance from its thumbnail to that space, in
its worst quarter, so a speaker who leaves counts even if the room stays the same.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane
from uprez_content.networks.face_architecture import COMPONENTS, THUMBNAIL_SIDE

FOLDS = 4
REACH = 1.5
"""How far beyond the training frames a thumbnail may lie along each direction of the space."""
TRUSTED, DISTRUSTED = 1.5, 2.5
"""Multiples of the distance that frames of the same session reach."""
LEAST_DISTANCE = 4.0

Arrays = dict[str, NDArray[Any]]


def _thumbnail(luma: Plane) -> NDArray[np.float32]:
    small = cv2.resize(luma, (THUMBNAIL_SIDE,) * 2, interpolation=cv2.INTER_AREA).astype(np.float32).ravel()
    return np.asarray(small - small.mean(), np.float32)  # a camera's exposure comes and goes


def _space(thumbnails: NDArray[np.float32]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean above the directions, and the reach along each."""
    mean = thumbnails.mean(0)
    directions = np.linalg.svd(thumbnails - mean, full_matrices=len(thumbnails) < COMPONENTS)[2][:COMPONENTS]
    return np.vstack([mean, directions]), REACH * np.abs((thumbnails - mean) @ directions.T).max(0)


def _distance(thumbnail: NDArray[np.float32], basis: NDArray[Any], reach: NDArray[Any]) -> float:
    offset = thumbnail - basis[0]
    left = offset - np.clip(basis[1:] @ offset, -reach, reach) @ basis[1:]
    return float(np.sqrt(np.sort(left**2)[-len(left) // 4 :].mean()))


def fit_familiarity(lumas: Sequence[Plane]) -> Arrays:
    thumbnails = np.stack([_thumbnail(luma) for luma in lumas])
    distances = []
    for fold in np.array_split(np.arange(len(thumbnails)), FOLDS):  # each stretch against a space made without it
        space = _space(np.delete(thumbnails, fold, 0))
        distances += [_distance(thumbnail, *space) for thumbnail in thumbnails[fold]]
    basis, reach = _space(thumbnails)
    typical = max(LEAST_DISTANCE, float(np.percentile(distances, 90)))
    return {"usual.basis": basis, "usual.limits": np.array([*reach, TRUSTED * typical, DISTRUSTED * typical])}


def trust(arrays: Arrays, luma: Plane) -> float:
    """From 1 for a familiar frame down to 0, smoothly, so that the generator fades out."""
    *reach, trusted, distrusted = arrays["usual.limits"].tolist()
    distance = _distance(_thumbnail(luma), arrays["usual.basis"].astype(np.float32), np.array(reach))
    return float(np.clip((distrusted - distance) / max(distrusted - trusted, 1e-6), 0, 1))
