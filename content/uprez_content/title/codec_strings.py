"""A rung's CODECS attribute (RFC 6381 §3.3), from what its init segment itself declares."""

import struct

AAC_LC = "mp4a.40.2"
OPUS = "opus"
AUDIO_BY_BOX = {b"esds": AAC_LC, b"dOps": OPUS}


def codecs_of(header: bytes) -> str:
    video = [_video_codec(header)] if b"vmhd" in header else []
    return ",".join([*video, *(codec for box, codec in AUDIO_BY_BOX.items() if box in header)])


def has_audio(codecs: str) -> bool:
    return any(codec in AUDIO_BY_BOX.values() for codec in codecs.split(","))


def _video_codec(header: bytes) -> str:
    if b"avcC" in header:
        at = header.index(b"avcC") + 5
        return f"avc1.{header[at : at + 3].hex()}"
    if b"av1C" in header:  # AV1 Codec ISO Media File Format Binding, §2.3.3 and §5
        profile_and_level, flags = struct.unpack_from("BB", header, header.index(b"av1C") + 5)
        depth = 8 + 2 * (flags >> 6 & 1) + 2 * (flags >> 5 & 1)
        return f"av01.{profile_and_level >> 5}.{profile_and_level & 31:02d}{'MH'[flags >> 7]}.{depth:02d}"
    # ISO/IEC 14496-15, Annex E.
    profile, compatible, constraints, level = struct.unpack_from(">BI6sB", header, header.index(b"hvcC") + 5)
    suffix = "".join(f".{byte:X}" for byte in constraints.rstrip(b"\0"))
    return f"hvc1.{profile & 31}.{int(f'{compatible:032b}'[::-1], 2):X}.{'LH'[profile >> 5 & 1]}{level}{suffix}"
