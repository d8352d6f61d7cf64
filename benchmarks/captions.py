"""Word error rate and speed of automatic captions: on a text that Piper's voices read, and on recordings with texts."""

import re
import tempfile
import time
import wave
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from common import print_markdown
from uprez.cli import options
from uprez_content.media.audio.file import probe_audio
from uprez_content.subtitles.transcription import AUTO, transcribe
from uprez_content.subtitles.whisper_model import DEFAULT_MODEL
from uprez_content.system.progress import silent

VOICES = {
    "ljspeech": "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "john": "en/en_US/john/medium/en_US-john-medium",
}
LESSON = """Today we look at how a plant turns light into food. The leaf takes in carbon dioxide through small
openings on its lower side, and the roots bring up water from the soil. Inside each cell, chlorophyll absorbs red and
blue light and reflects the green. That energy splits the water, and oxygen is released. What happens when the weather
is dry? The openings close, so the plant loses less water, but it also grows more slowly. In the next experiment we
will cover half of a leaf with foil, leave it in the sun for a day, and test it with iodine. Write down your
prediction before you begin, and compare it with the result. The covered part should contain no starch, because no
light has reached it."""


def read_aloud(text: str, path: Path, voice: str = "ljspeech") -> Path:
    """Without the voice's random variation, so that every run hears the same."""
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice, SynthesisConfig

    model, config = (hf_hub_download("rhasspy/piper-voices", VOICES[voice] + end) for end in (".onnx", ".onnx.json"))
    with wave.open(str(path), "wb") as file:
        steady = SynthesisConfig(noise_scale=0, noise_w_scale=0)
        PiperVoice.load(model, config).synthesize_wav(" ".join(text.split()), file, steady)
    return path


def in_a_room(path: Path, noisy: Path, snr_db: float = 10) -> Path:
    """With white noise, and echoes that fall by 60 dB in half a second and are 6 dB under the voice."""
    with wave.open(str(path)) as file, wave.open(str(noisy), "wb") as output:
        dry, rate = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(float), file.getframerate()
        rng = np.random.default_rng(0)
        echoes = rng.normal(size=rate // 2) * np.logspace(0, -3, rate // 2)
        wet = dry + np.fft.irfft(
            np.fft.rfft(dry) * np.fft.rfft(0.5 * echoes / np.linalg.norm(echoes), len(dry)), len(dry)
        )
        wet += rng.normal(0, wet.std() / 10 ** (snr_db / 20), len(wet))
        output.setparams(file.getparams())
        output.writeframes((wet * 30_000 / np.abs(wet).max()).astype("<i2").tobytes())
    return noisy


def word_errors(said: str, written: str) -> tuple[int, int]:
    """Substitutions, deletions and insertions, without regard to case or punctuation; and the words that were said."""
    wanted, found = (re.findall(r"\w+", text.lower().replace("'", "")) for text in (said, written))
    row = list(range(len(found) + 1))
    for word in wanted:
        above, row = row, [row[0] + 1]
        for at, other in enumerate(found):
            row.append(min(above[at] + (word != other), above[at + 1] + 1, row[at] + 1))
    return row[-1], len(wanted)


def score(model: str, name: str, audio: Path, text: str) -> list[str]:
    info, started_s = probe_audio(audio), time.process_time()
    track = transcribe(info, AUTO, model, silent)
    cpu_s = time.process_time() - started_s
    errors, words = word_errors(text, " ".join(cue.text for cue in track.cues) if track else "")
    return [model, name, f"{errors} of {words}", f"{errors / max(1, words):.1%}", f"{cpu_s / info.duration_s:.2f}"]


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=[DEFAULT_MODEL])
@click.option("--recording", "recordings", multiple=True, type=(options.PATH, options.PATH), metavar="AUDIO TEXT")
def main(models: Sequence[str], recordings: Sequence[tuple[Path, Path]]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        clean, dry = (read_aloud(LESSON, Path(folder, f"{voice}.wav"), voice) for voice in VOICES)
        cases = [("clean", clean, LESSON), ("in a room", in_a_room(dry, Path(folder, "room.wav")), LESSON)]
        cases += [(audio.name, audio, text.read_text()) for audio, text in recordings]
        rows, greeting = [], read_aloud("Good morning.", Path(folder, "greeting.wav"))
        for model in models:
            score(model, "", greeting, "")  # fetching and loading the model are not timed
            rows += [score(model, *case) for case in cases]
    print_markdown("Captions", ["model", "speech", "errors", "word error rate", "CPU s a second"], rows)


if __name__ == "__main__":
    main()
