"""Option types and options that several commands share."""

import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from uprez_content.media.video.deinterlacing import DEINTERLACE_MODES
from uprez_content.subtitles.whisper_model import DEFAULT_MODEL
from uprez_content.system.validation import refuse_address
from uprez_content.title.manifest import MASTER_NAME
from uprez_content.variants.roi.detectors.defaults import DEFAULT_DETECTOR, DEFAULT_THRESHOLD
from uprez_player.settings import PAPER, THREADS_RANGE, Settings


class LocalPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        refuse_address(value)
        return super().convert(value, param, ctx)


PATH = LocalPath(path_type=Path)


class Number(click.FloatRange):
    """A finite number in a range; click's own lets `nan` and `inf` through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number


POSITIVE = Number(0, min_open=True)

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
threads = click.option(
    "--threads",
    type=click.IntRange(*THREADS_RANGE),
    help="Threads for the network.  [default: half the cores, at most 4]",
)


class WindowSize(click.ParamType[tuple[int, int]]):
    name = "WxH"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, int]:
        match = re.fullmatch(r"([1-9][0-9]{1,3})x([1-9][0-9]{1,3})", str(value))
        if not match:
            self.fail(f"{value!r} is not a size such as 1280x720", param, ctx)
        return int(match[1]), int(match[2])


class Time(click.ParamType[float]):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if not re.fullmatch(r"([0-9]{1,6}:){0,2}([0-9]{1,9}\.?[0-9]*|\.[0-9]+)", str(value)):
            self.fail(f"{value!r} is not a time such as 90, 1:30 or 1:02:03.5", param, ctx)
        return functools.reduce(lambda total, part: 60 * total + float(part), str(value).split(":"), 0.0)


def stacked(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def _rung(ctx: click.Context, param: click.Parameter, value: str | None) -> int | str | None:
    side = re.fullmatch(r"(-?[0-9]{1,9})p?", value or "")
    return int(side[1]) if side else value


def _apply_preset(ctx: click.Context, param: click.Parameter, value: str | None) -> None:
    if value:
        many = {each.name for each in ctx.command.params if each.multiple}
        ctx.default_map = {name: [v] if name in many else v for name, v in vars(PAPER).items() if v is not None}


# Each of these is named after its field of `Settings`.
session_but_model = stacked(
    click.option(
        "--preset",
        type=click.Choice(["paper"]),
        callback=_apply_preset,
        is_eager=True,
        expose_value=False,
        help="Oishi and Gotoh's player: corners, FSRCNN, batches of 10, and their CPU.",
    ),
    click.option("--rung", callback=_rung, metavar="SIDE|NAME", help="Stay on this rung, such as 180 or 360p-150k."),
    click.option(
        "--batch",
        "batch_frames",
        type=click.IntRange(1),
        default=Settings.batch_frames,
        help="Frames in a batch.",
    ),
    threads,
    click.option("--cpu", type=POSITIVE, help="The share of one core that the networks may use, such as 0.25."),
    click.option(
        "--memory", "memory_mb", type=click.IntRange(1), default=Settings.memory_mb, help="MB for enhanced frames."
    ),
    click.option("--extras/--no-extras", "title_extras", default=True, help="Use the title's hints and tuned weights."),
    click.option(
        "--window", type=WindowSize(), metavar="WxH", help="The window's size. A small one saves CPU and data."
    ),
)
MODEL_HELP = "A name from `uprez models`, a model file, or your own network as FILE.onnx."
BUFFER_HELP = "Seconds of video to hold."
SR_FPS_HELP = "Act as a CPU on which FSRCNN does this many 144p frames a second."
session = stacked(
    click.option("--model", default=Settings.model, help=MODEL_HELP),
    click.option("--sr-fps", type=POSITIVE, help=SR_FPS_HELP),
    click.option("--buffer", "buffer_s", type=POSITIVE, default=Settings.buffer_s, help=BUFFER_HELP),
    session_but_model,
)
link = stacked(
    click.option("--scale", type=POSITIVE, default=1, help="Multiply the trace's rates by this."),
    click.option(
        "--latency", "latency_ms", type=Number(0), help="Milliseconds before each download, in place of the trace's."
    ),
)
workers = stacked(
    click.option("--jobs", type=click.IntRange(1, 256), default=1, help="Processes to work in."),
    click.option("--cluster", metavar="ADDRESS", help="A Dask scheduler to work on (needs the cluster extra)."),
)
batches_csv = click.option(
    "--batches-csv", type=PATH, help="Write one row for each batch: its features, its treatment and its gain."
)
baseline = click.option("--baseline", metavar="POLICY", help="Compare every other policy with this one, in pairs.")
OWN_POLICY_HELP = "or your own as module:Class or file.py:Class. Parameters go in brackets"
ABR_HELP = f"page (or aware), throughput, buffer, bola, mpc, {OWN_POLICY_HELP}: 'bola(gamma_p=3)'."
SCHEDULE_HELP = f"auto, corners, sequential, random, off, {OWN_POLICY_HELP}."
TRACE_HELP = "A trace file, a rate such as 200k, or a named link: steady, step, outage, 3g."


def _judged_size(ctx: click.Context, param: click.Parameter, value: str) -> str | tuple[int, int]:
    if value in ("source", "native"):
        return value
    width, height = WindowSize().convert(value, param, ctx)
    return width + width % 2, height + height % 2


def metrics(default: str) -> Callable[[Any], Any]:
    return click.option(
        "--metrics", default=default, help="Any of psnr, wpsnr, xpsnr, ssim, lpips, vmaf, vmaf_neg, ssimulacra2."
    )


ALL_METRICS = "psnr,wpsnr,xpsnr,ssim,lpips,vmaf,vmaf_neg"
size = click.option(
    "--size",
    default="source",
    callback=_judged_size,
    help="Compare at the source's size, at WxH, or native: as enhanced.",
)
slow_every = click.option(
    "--every", type=click.IntRange(1), help="The slow metrics score one frame in this many.  [default: by length]"
)
title = click.option("--title", type=PATH, help="The title's folder, if its segments are neither cached nor served.")
table_but_reference = stacked(
    metrics("psnr,vmaf"),
    size,
    click.option("--every", type=click.IntRange(1), default=10, help="Score one frame in this many."),
)


table = stacked(click.option("--reference", type=PATH, help="The source video, for quality."), table_but_reference)


def _is_title(word: str) -> bool:
    return word.endswith(MASTER_NAME) or (Path(word) / MASTER_NAME).is_file()


class ManyValues(click.Command):
    """Lets `--trace a b c` stand for `--trace a --trace b --trace c`, so that a shell's glob works.

    A title's path among them is the command's argument.
    """

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        many = {name for param in self.params if param.multiple for name in param.opts}
        spread: list[str] = []
        current = None
        for word in args:
            if word.startswith("-"):
                current = word if word in many else None
            elif current and spread[-1] != current and not _is_title(word):
                spread.append(current)
            spread.append(word)
        return super().parse_args(ctx, spread)


destination = stacked(
    click.option(
        "-o", "--output", "library", metavar="LIBRARY", required=True, type=PATH, help="The library's folder."
    ),
    click.option("--name", help="The title's name.  [default: the file's]"),
    click.option("--force", is_flag=True, help="Replace what has that name already."),
)
private = click.option(
    "--private", is_flag=True, help="Unlisted, and closed to all who lack a link from `uprez share`."
)
captions = stacked(
    click.option(
        "--captions",
        metavar="[LANGUAGE]",
        is_flag=False,
        flag_value="auto",
        help="Write captions from the speech (needs the captions extra). Without a language, it is detected.",
    ),
    click.option(
        "--captions-model",
        metavar="NAME|FOLDER",
        default=DEFAULT_MODEL,
        help="A Whisper model, on the Hugging Face hub or in a folder.",
    ),
)
deinterlace = click.option(
    "--deinterlace",
    type=click.Choice(DEINTERLACE_MODES),
    is_flag=False,
    flag_value="auto",
    help="Alone: a frame for each field, or for telecined film its own frames. off leaves the picture alone."
    "  [default: a frame for two fields, if it is interlaced]",
)
overwrite = click.option("--force", is_flag=True, help="Overwrite a file that uprez did not write, and keep no copy.")
detector = stacked(
    click.option("--detector", default=DEFAULT_DETECTOR, help="Or a Darknet .cfg with its .weights, or a YOLOX .onnx."),
    click.option(
        "--threshold",
        type=Number(0, 1, min_open=True, max_open=True),
        default=DEFAULT_THRESHOLD,
        help="The least score.",
    ),
    click.option(
        "--classes",
        default="",
        show_default=False,
        callback=lambda ctx, param, value: tuple(value.split(",")),
        help="COCO classes, such as person,car.  [default: all]",
    ),
)
