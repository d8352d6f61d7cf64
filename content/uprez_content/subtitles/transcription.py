"""Captions from speech, by Whisper (Radford et al., 2022) on faster-whisper.

Whisper invents text for silence and music, so it hears only what a voice detector has passed.
"""

import logging
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.media.audio.samples import track_audio
from uprez_content.media.probe import VideoInfo
from uprez_content.media.tracks.language import language_name, language_tag
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.subtitles.phrasing import Word, cues_of
from uprez_content.subtitles.whisper_model import runnable_folder
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import InputError, require_extra
from uprez_content.system.progress import Progress

AUTO = "auto"
SAMPLE_RATE = 16_000
BLOCK_S, SEAM_S, PAUSE_S = 600, 20, 0.25
"""An hour's spectrogram would take gigabytes. A block ends in the quietest moment of its last seconds."""
LANGUAGE_WINDOWS = 3
LEAST_LOG_PROBABILITY, MOST_COMPRESSION = -1.0, 2.4
"""Whisper's own signs of a guess and of a loop."""
WHISPER_CODES = {"nb": "no", "jv": "jw", "fil": "tl"}

Mono = NDArray[np.float32]

logger = logging.getLogger(__name__)


def check_language(text: str | None) -> None:
    if text is not None and not (isinstance(text, str) and (text == AUTO or language_tag(text))):
        raise InputError(f"--captions takes a language such as en or Japanese, or nothing, and not {text!r}")


def require_whisper() -> None:
    for module in ("faster_whisper", "safetensors"):
        require_extra(module, "captions", "writing captions")


def transcribe(
    info: VideoInfo, language: str, model: str | Path, progress: Progress, covered: Sequence[str] = ()
) -> SubtitleTrack | None:
    """None if nothing is said, or if it is said in one of the `covered` languages, which have subtitles already."""
    name, tag = info.path.name, None if language == AUTO else language_tag(language)
    track = next((each for each in info.audio_tracks if each.index == info.audio_index), None)
    if track is None:
        logger.warning("%s has no audio, so it gets no captions", name)
        return None
    whisper, words, doubtful_s = _load(str(model)), list[Word](), 0.0
    code = tag and WHISPER_CODES.get(primary(tag), primary(tag))
    if tag and code not in whisper.supported_languages:
        raise InputError(f"{model} does not know {language_name(tag)}")
    frames = track_audio(info, track, layout="stereo", sample_rate=SAMPLE_RATE)
    for start_s, samples in _blocks(frame.to_ndarray().mean(0) for frame in frames):
        progress(stage := f"Writing captions for {name}", start_s, info.duration_s)
        if not _has_voice(samples):
            continue
        phrases, heard = whisper.transcribe(
            samples,
            code,
            vad_filter=True,
            word_timestamps=True,
            condition_on_previous_text=False,  # or one mistake repeats for minutes
            temperature=(0.0, 0.4, 0.8),
            language_detection_segments=LANGUAGE_WINDOWS,
        )
        code = heard.language
        tag = tag or language_tag({"jw": "jv"}.get(code, code)) or code
        if primary(tag) in map(primary, covered):
            logger.info("%s has subtitles in %s, so it gets no automatic captions", name, language_name(tag))
            return None
        for phrase in phrases:
            progress(stage, min(start_s + phrase.end, info.duration_s), info.duration_s)
            if phrase.avg_logprob < LEAST_LOG_PROBABILITY or phrase.compression_ratio > MOST_COMPRESSION:
                doubtful_s += phrase.end - phrase.start
            else:
                words += (Word(start_s + each.start, start_s + each.end, each.word) for each in phrase.words)
    if doubtful_s:
        logger.warning("%s: %.1f s could not be understood, and got no captions", name, doubtful_s)
    if not (cues := cues_of(words)):
        logger.warning("%s: no speech was found, so it gets no captions", name)
        return None
    return SubtitleTrack(cues, tag, is_automatic=True)


def primary(tag: str) -> str:
    return tag.partition("-")[0]


@lru_cache(1)
def _load(model: str) -> Any:
    require_whisper()
    import faster_whisper

    logging.getLogger("faster_whisper").setLevel(logging.ERROR)
    folder = runnable_folder(model)
    try:
        return faster_whisper.WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=usable_cores())
    except Exception as error:  # its tokenizer raises plain exceptions
        raise InputError(f"cannot load the Whisper model {model}: {error}") from error


def _has_voice(samples: Mono) -> bool:
    from faster_whisper.vad import get_speech_timestamps

    return bool(get_speech_timestamps(samples))


def _blocks(parts: Iterator[Mono]) -> Iterator[tuple[float, Mono]]:
    """Each with its start."""
    held: list[Mono] = []
    start = count = 0
    for part in parts:
        held.append(part)
        count += len(part)
        if count >= BLOCK_S * SAMPLE_RATE:
            samples, step = np.concatenate(held), round(PAUSE_S * SAMPLE_RATE)
            ending = samples[-SEAM_S * SAMPLE_RATE :]
            end = count - len(ending) + step * int(np.square(ending).reshape(-1, step).sum(1).argmin()) + step // 2
            yield start / SAMPLE_RATE, samples[:end]
            held, start, count = [samples[end:]], start + end, count - end
    if count:
        yield start / SAMPLE_RATE, np.concatenate(held)
