import logging
import os
import re
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.codecs.file_encoding import DEFAULT_CRFS, PRESETS
from uprez_content.codecs.table import EFFORTS
from uprez_content.enhance.batch import Outcome, Task, plan_batch
from uprez_content.enhance.plan import load_upscaling_model
from uprez_content.enhance.preview import Preview
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.networks.catalog import AUTO
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import UprezError
from uprez_content.system.workers import Workers

CRFS_HELP = ", ".join(f"{crf} for {name}" for name, crf in DEFAULT_CRFS.items())


class Seconds(click.ParamType[float]):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if not re.fullmatch(r"([0-9]+:){0,2}([0-9]+\.?[0-9]*|\.[0-9]+)", str(value)):
            self.fail(f"{value!r} is not a time such as 90, 1:30 or 0:01:30.5", param, ctx)
        return sum(float(part) * 60.0**place for place, part in enumerate(reversed(str(value).split(":"))))


@click.command("enhance")
@click.argument("inputs", metavar="VIDEO...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(),
    help=".mp4, .mkv, .mov or a picture; .y4m is lossless and silent. For several files, a folder.",
)
@click.option("--size", metavar="1080p|WxH", help="The short side, or both sides.  [default: the model's scale]")
@click.option("--model", default=AUTO, help=f"{options.MODEL_HELP} auto suits --size, and is x4 without it.")
@click.option("--codec", type=click.Choice(list(PRESETS)), default=EnhanceSettings.codec, help="The video's codec.")
@click.option("--crf", type=float, help=f"Higher is smaller and worse.  [default: {CRFS_HELP}]")
@click.option(
    "--effort", type=click.Choice(EFFORTS), default=EnhanceSettings.effort, help="The encoder's preset, and the model."
)
@click.option("--start", "start_s", type=Seconds(), default=0, help="Begin here, in seconds or as 1:30.")
@click.option("--duration", "duration_s", type=Seconds(), help="Take this much.  [default: all]")
@options.deinterlace
@click.option("--denoise", is_flag=True, help="Take noise out first, as strongly as the source needs.")
@click.option("--crop", metavar="auto|W:H:X:Y", help="Cut off the black bars, or keep this part.")
@click.option("--preview", is_flag=True, help="Write a few seconds beside bicubic, and say what the whole would take.")
@click.option("--force", is_flag=True, help="Overwrite files that uprez did not write, and redo those that are done.")
@click.option("--threads", type=click.IntRange(1, 256), help="Threads for the network.  [default: one for each core]")
@options.workers
@options.json_flag
def command(
    inputs: tuple[Path, ...],
    output: str,
    model: str,
    preview: bool,
    threads: int | None,
    jobs: int,
    cluster: str | None,
    as_json: bool,
    **wishes: Any,
) -> None:
    """Upscale videos, pictures or folders of them, keeping timing, audio, subtitles and chapters."""
    settings, workers = EnhanceSettings(**wishes), Workers(jobs, cluster)
    model = model if model == AUTO else load_upscaling_model(model).name  # a file's is absolute, for other machines
    if len(inputs) > 1 or inputs[0].is_dir() or output.endswith(("/", os.sep)) or Path(output).is_dir():
        outputs = plan_batch(inputs, Path(output), settings.codec, preview)
        _batch([Task(*pair, model, threads, settings, preview) for pair in outputs.items()], workers, as_json)
        return
    task = Task(inputs[0], Path(output), model, threads, settings, preview)
    with terminal.progress() as progress:
        here = workers.stay_here(1)
        [result] = [task.run(progress)] if here else workers.run([task.absolute().run], "Enhancing", progress)
    if as_json:
        terminal.print_json(asdict(result))
    else:
        _report(task, result)


def _batch(tasks: list[Task], workers: Workers, as_json: bool) -> None:
    started_s, outcomes = time.perf_counter(), []
    for task, outcome in zip(tasks, _outcomes(tasks, workers), strict=True):
        outcomes.append(outcome)
        if outcome.error:
            logging.getLogger(__name__).error("failed: %s", outcome.error)
        elif not as_json:
            _report(task, outcome.result)
    counts = {status: sum(each.status == status for each in outcomes) for status in ("done", "skipped", "failed")}
    results = [outcome.result for outcome in outcomes if outcome.result]
    if as_json:
        files = [_as_json(task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)]
        terminal.print_json(_totals(results, time.perf_counter() - started_s) | counts | {"files": files})
    elif previews := [result for result in results if isinstance(result, Preview)]:
        print(f"All would take {_cost(sum(p.estimated_s for p in previews), sum(p.estimated_bytes for p in previews))}")
    if counts["failed"]:
        raise UprezError(f"{counts['failed']} of {len(tasks)} files failed")


def _outcomes(tasks: list[Task], workers: Workers) -> Iterator[Outcome]:
    if workers.stay_here(len(tasks)):
        for task in tasks:
            with terminal.progress() as progress:
                outcome = task(progress)
            yield outcome
        return
    share = None if workers.cluster else max(1, usable_cores() // min(workers.jobs, len(tasks)))
    with terminal.progress() as progress:
        sent = [replace(task.absolute(), threads=task.threads or share) for task in tasks]
        outcomes = workers.run(sent, "Enhancing", progress, [task.source.name for task in tasks])
    yield from outcomes


def _totals(results: list[Enhancement], elapsed_s: float) -> dict[str, Any]:
    frames, network_s = sum(each.frames for each in results), sum(each.frames / each.network_fps for each in results)
    network_fps = frames / network_s if frames else 0
    return {"frames": frames, "fps": round(frames / elapsed_s, 2), "network_fps": round(network_fps, 2)}


def _as_json(task: Task, outcome: Outcome) -> dict[str, Any]:
    names = {"input": str(task.source), "output": str(task.output), "status": outcome.status, "error": outcome.error}
    return names | (asdict(outcome.result) if outcome.result else {})


def _report(task: Task, result: Enhancement | None) -> None:
    print(f"{click.format_filename(task.output)}: {_describe(result) if result else 'skipped, done already'}")


def _describe(result: Enhancement) -> str:
    made = f"{result.width}x{result.height} by {result.model}"
    if isinstance(result, Preview):
        return f"a preview of {made}; the whole would take {_cost(result.estimated_s, result.estimated_bytes)}"
    return made if result.frames == 1 else f"{result.frames} frames of {made}, at {result.fps:.1f} fps"


def _cost(seconds: float, size_bytes: int) -> str:
    minutes = round(seconds / 60)
    length = f"{max(1, round(seconds))} s" if seconds < 120 else f"{minutes // 60} h {minutes % 60} min"
    return f"about {length.removeprefix('0 h ')} and {size_bytes / 1e6:,.1f} MB"
