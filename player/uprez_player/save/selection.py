"""Which of a title's rungs to save, and its master playlist and manifest without the others."""

import re
from collections.abc import Sequence
from dataclasses import replace

from uprez_content.system.errors import InputError
from uprez_content.title.manifest import Manifest, RungInfo

CODEC_PREFIXES = {"h264": "avc1", "av1": "av01"}
ENDS = {"lowest": 0, "highest": -1}


def narrowed(manifest: Manifest, wishes: Sequence[str], codec: str | None) -> Manifest:
    """Each wish takes a rung of each codec, so that every device still has one. No wish means all."""
    families: dict[str, list[RungInfo]] = {}
    for rung in sorted(manifest.rungs, key=lambda rung: rung.average_bps):
        families.setdefault((rung.codecs or "avc1")[:4], []).append(rung)
    if not families:
        return manifest
    if codec and CODEC_PREFIXES[codec] not in families:
        raise InputError(f"it has no {codec} rung")
    ladders = [families[CODEC_PREFIXES[codec]]] if codec else list(families.values())
    chosen = {rung for wish in wishes for rung in _wished(ladders, wish)} or {rung for each in ladders for rung in each}
    audio = tuple(each for each in manifest.audio if each.name in {rung.audio for rung in chosen})
    return replace(manifest, rungs=tuple(rung for rung in manifest.rungs if rung in chosen), audio=audio)


def _wished(ladders: Sequence[Sequence[RungInfo]], wish: str) -> list[RungInfo]:
    if wish in ENDS:
        return [ladder[ENDS[wish]] for ladder in ladders]
    if side := re.fullmatch(r"([0-9]{1,5})p?", wish):  # the lessons of one course may differ in size
        return [
            next((each for each in ladder[::-1] if min(each.size) <= int(side[1])), ladder[0]) for ladder in ladders
        ]
    rungs = [rung for ladder in ladders for rung in ladder]
    if named := [rung for rung in rungs if rung.name == wish]:
        return named
    raise InputError(f"it has no rung named {wish!r}, only {', '.join(rung.name for rung in rungs)}")


def master_for(master: str, manifest: Manifest) -> str:
    """Every line stays as it is, unless it is of a track that the manifest does not list."""
    tracks = "|".join(map(re.escape, [each.name for each in manifest.rungs] + [each.name for each in manifest.audio]))
    master = re.sub(rf"(?m)^#EXT-X-STREAM-INF:.*\n(?!(?:{tracks})/).*\n", "", master)
    return re.sub(rf'(?m)^#EXT-X-MEDIA:TYPE=AUDIO,(?!.*URI="(?:{tracks})/).*\n', "", master)


def size_bytes(manifest: Manifest) -> int:
    """Of its segments, by their rates. A rendition that rungs share counts once."""
    audio_bps = {each.name: each.average_bps for each in manifest.audio}
    video_bps = sum(rung.average_bps - audio_bps.get(rung.audio or "", 0) for rung in manifest.rungs)
    return round((video_bps + sum(audio_bps.values())) * manifest.duration_s / 8)
