"""dlib's HOG face detector and 68-point predictor. The predictor's training data forbids commercial use."""

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane
from uprez_content.system.errors import require_extra

POINTS = 68
DETECTION_SIDE = 256
"""Frames are scaled to this short side to be searched: HOG finds faces of 80 pixels and more, and is slow."""

Points = NDArray[np.float32]


class Landmarker:
    def __init__(self, with_points: bool = True) -> None:
        for module in ("dlib", "face_recognition_models") if with_points else ("dlib",):
            require_extra(module, "face", "finding faces")
        import dlib

        self._rectangle, self._detector, self._predictor = dlib.rectangle, dlib.get_frontal_face_detector(), None
        if with_points:
            import face_recognition_models

            self._predictor = dlib.shape_predictor(face_recognition_models.pose_predictor_model_location())

    def find(self, luma: Plane) -> tuple[int, int, int, int] | None:
        """The largest face's left, top, right and bottom."""
        zoom = DETECTION_SIDE / min(luma.shape)
        faces = self._detector(cv2.resize(luma, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA))
        if not faces:
            return None
        face = max(faces, key=lambda face: face.area())
        return (
            round(face.left() / zoom),
            round(face.top() / zoom),
            round(face.right() / zoom),
            round(face.bottom() / zoom),
        )

    def points(self, luma: Plane, box: tuple[int, int, int, int]) -> Points:
        assert self._predictor is not None
        shape = self._predictor(np.ascontiguousarray(luma), self._rectangle(*box))
        return np.array([(point.x, point.y) for point in shape.parts()], np.float32)
