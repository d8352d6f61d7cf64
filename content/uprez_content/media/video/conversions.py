"""What a video loses when it becomes flat, 8-bit SDR."""

import re
from collections.abc import Iterator

import av

from uprez_content.media.video.crop import matroska_header
from uprez_content.media.video.picture_format import BT2020_PRIMARIES, HDR_TRANSFERS
from uprez_content.media.video.tone import PQ

_DOLBY_VISION_RECORD = re.compile(rb"dv[cvw]C\x41\xed.{3}(.)", re.DOTALL)
IPT_PROFILE = 5


def conversions(picture: av.VideoFrame, stream: av.VideoStream) -> Iterator[str]:
    side_data, depth = picture.side_data, max(component.bits for component in picture.format.components)
    is_10_bit = depth == 10
    record = _DOLBY_VISION_RECORD.search(matroska_header(stream)) if is_10_bit else None
    if record and record[1][0] >> 1 == IPT_PROFILE:
        yield "it is Dolby Vision profile 5, which cannot be converted, so its colours will be wrong"
    elif record or (is_10_bit and "DOVI_RPU_BUFFER" in side_data):
        yield "left out its Dolby Vision layer"
    if picture.color_trc in HDR_TRANSFERS:
        yield f"its HDR ({'PQ' if picture.color_trc == PQ else 'HLG'}) is converted to SDR, in 8 bits"
    elif picture.color_primaries == BT2020_PRIMARIES:
        yield "its BT.2020 colours are converted to BT.709, in 8 bits"
    elif depth > 8:
        yield f"its {depth} bits a sample are reduced to 8"
    is_stereo = "STEREO3D" in side_data and any(bytes(side_data["STEREO3D"])[:4])
    if is_stereo or stream.disposition & av.stream.Disposition.multilayer:
        yield "it is 3D, and the output is not marked so: players will show it flat, as it is stored"
    if "SPHERICAL" in side_data:
        yield "it is 360° video, and the output is not marked so: players will show it flat"
