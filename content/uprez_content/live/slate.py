"""The picture that viewers get while the source is away. It is in the video, so that every player shows it."""

from dataclasses import replace

import cv2

from uprez_content.media.frame import Frame, as_plane

TEXT = "The source is away"
TEXT_WIDTH = 0.6
BLURRED_SIZE = (8, 5)
DIMMING = 0.35
BLACK, GREY, WHITE = 16, 128, 235


def slate_over(last: Frame) -> Frame:
    """The last frame's colours, blurred beyond recognition and dimmed."""
    y, u, v = (
        as_plane(
            cv2.resize(
                cv2.convertScaleAbs(
                    cv2.resize(plane, BLURRED_SIZE, interpolation=cv2.INTER_AREA), None, DIMMING, (1 - DIMMING) * rest
                ),
                plane.shape[::-1],
                interpolation=cv2.INTER_CUBIC,
            )
        )
        for plane, rest in ((last.y, BLACK), (last.u, GREY), (last.v, GREY))
    )
    (width, height), font = last.size, cv2.FONT_HERSHEY_DUPLEX
    scale = TEXT_WIDTH * width / cv2.getTextSize(TEXT, font, 1, 1)[0][0]
    thickness = max(1, round(1.5 * scale))
    (text_width, text_height), _ = cv2.getTextSize(TEXT, font, scale, thickness)
    corner = (width - text_width) // 2, (height + text_height) // 2
    cv2.putText(y, TEXT, corner, font, scale, (WHITE,), thickness, cv2.LINE_AA)
    return replace(last, y=y, u=u, v=v)
