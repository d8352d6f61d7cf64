import importlib.util
import secrets
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.media.inputs.devices import DEFAULT, list_devices
from uprez_content.networks.file import Model
from uprez_content.system.atomic import refuse_overwrite
from uprez_content.system.errors import InputError, require_extra
from uprez_content.variants.face.codecs import CALL_CRF, CRF_RANGE
from uprez_content.variants.face.packager import load_face_model
from uprez_player.call.connection import check_room
from uprez_player.call.join import join_call
from uprez_player.call.learner import Learning
from uprez_player.call.receiver import Received, ReceiveSettings, receive_call
from uprez_player.call.sender import Sent, send_call
from uprez_player.call.source import Source, from_camera, from_file

TOKEN_VARIABLE = "UPREZ_TOKEN"
NO_DEVICE = "none"

sending = options.stacked(
    click.argument("url"),
    click.argument("video", required=False, type=options.PATH),
    click.option(
        "--token", envvar=TOKEN_VARIABLE, show_envvar=True, help="The room's secret.  [default: a new one, printed]"
    ),
    click.option("--model", type=options.PATH, help="Your generator. Without one, the other side learns in the call."),
    click.option("--camera", help="In place of VIDEO: a name from `uprez call devices`.  [default: the first]"),
    click.option("--crf", type=options.Number(*CRF_RANGE), default=CALL_CRF, help="The finest quality to send."),
    click.option("--gray", is_flag=True, help="Send luma only; the generator restores the colour."),
)
receiving = options.stacked(
    click.option("--save-model", type=options.PATH, help="Keep the generator that is sent or learned."),
    click.option(
        "--learn-from", "watch_s", type=options.Number(2), default=20, help="Seconds of full frames to learn from."
    ),
    click.option("--minutes", type=options.POSITIVE, default=2, help="How long to train in the call."),
    click.option("--landmarks", is_flag=True, help="Train with dlib's 68 points, which may not be used commercially."),
    click.option("--headless", is_flag=True, help="No window and no sound."),
    click.option("--record", type=options.PATH, help="Save the other side's video and audio, as they were shown."),
    options.overwrite,
    click.option("--threads", type=click.IntRange(1, 256), default=1, help="Threads for restoring and learning."),
)


@click.group("call")
def command() -> None:
    """A live call on a very thin link, through the relay of uprez serve.

    URL is a room of your own choosing, such as http://127.0.0.1:8080/call/ROOM.
    """


@command.command("join")
@sending
@click.option("--microphone", help=f"A name from `uprez call devices`, or {NO_DEVICE}.  [default: the system's]")
@click.option("--muted", is_flag=True, help="Start with the microphone muted.")
@click.option("--their-model", type=options.PATH, help="The other side's generator, kept from an earlier call.")
@receiving
@options.json_flag
def join(
    url: str,
    video: Path | None,
    token: str | None,
    model: Path | None,
    camera: str | None,
    crf: float,
    gray: bool,
    microphone: str | None,
    muted: bool,
    their_model: Path | None,
    as_json: bool,
    **received_options: Any,
) -> None:
    """Send a camera or VIDEO, and show the other side. The key m mutes you, and q hangs up."""
    check_room(url)
    settings, generator = _receive_settings(their_model, **received_options), _load(model)
    for output in filter(None, (settings.record, settings.save_model)):
        refuse_overwrite(output, *filter(None, (video, model)))
    source = _source(video, camera, microphone, usual_microphone=DEFAULT)
    token = token or _new_token(url, "join")
    with terminal.progress() as progress:
        sent, received = join_call(
            url, token, source, settings, model=generator, crf=crf, gray=gray, muted=muted, progress=progress
        )
    if as_json:
        terminal.print_json(vars(received) | {"sent": vars(sent)})
    else:
        print(_sent_line(sent), _received_line(received), sep="\n")


@command.command("send")
@sending
@click.option("--microphone", help=f"With a camera: {DEFAULT}, or a name from `uprez call devices`.")
@options.json_flag
def send(
    url: str,
    video: Path | None,
    token: str | None,
    model: Path | None,
    camera: str | None,
    crf: float,
    gray: bool,
    microphone: str | None,
    as_json: bool,
) -> None:
    """Only send: a camera, or VIDEO in real time. It begins when the receiver has joined."""
    check_room(url)
    generator, source = _load(model), _source(video, camera, microphone, usual_microphone=None)
    token = token or _new_token(url, "receive")
    with terminal.progress() as progress:
        sent = send_call(url, token, source, generator, crf, gray, progress)
    if as_json:
        terminal.print_json(vars(sent))
    else:
        print(_sent_line(sent))


@command.command("receive")
@click.argument("url")
@click.option("--token", envvar=TOKEN_VARIABLE, show_envvar=True, required=True, help="The room's secret.")
@click.option("--model", type=options.PATH, help="A generator kept from an earlier call.")
@receiving
@options.json_flag
def receive(url: str, token: str, model: Path | None, as_json: bool, **received_options: Any) -> None:
    """Only receive: show a call, until the sender hangs up."""
    settings = _receive_settings(model, **received_options)
    with terminal.progress() as progress:
        received = receive_call(url, token, progress=progress, **vars(settings))
    if as_json:
        terminal.print_json(vars(received))
    else:
        print(_received_line(received))


@command.command("devices")
@options.json_flag
def devices(as_json: bool) -> None:
    """List the names that --camera and --microphone take."""
    found = list_devices()
    if as_json:
        terminal.print_json({"devices": [vars(device) for device in found]})
    elif found:
        rows = ([device.kind, device.name, " ".join(device.description.split())] for device in found)
        terminal.print_table(["kind", "name", "description"], rows, text_columns=3)
    else:
        print("No camera or microphone was found. A video file can stand in for both.")


def _load(model: Path | None) -> Model | None:
    return load_face_model(model)[0] if model else None


def _source(video: Path | None, camera: str | None, microphone: str | None, usual_microphone: str | None) -> Source:
    if video and (camera or microphone):
        raise InputError("give a video or a camera, not both")
    if video:
        return from_file(video)
    chosen = None if microphone == NO_DEVICE else microphone or usual_microphone
    return from_camera(camera or DEFAULT, chosen, needs_microphone=microphone is not None)


def _new_token(url: str, other_command: str) -> str:
    token = secrets.token_hex(12)
    print(f"The other side runs: uprez call {other_command} {shlex.quote(url)} --token {token}", file=sys.stderr)
    return token


def _receive_settings(
    model: Path | None, watch_s: float, minutes: float, landmarks: bool, threads: int, **settings: Any
) -> ReceiveSettings:
    if landmarks:
        require_extra("dlib", "face", "--landmarks")
    extras = ["--no-dlib"] if importlib.util.find_spec("dlib") is None else [] if landmarks else ["--no-landmarks"]
    trainer = [sys.executable, "-m", "uprez", "face", "train", f"--minutes={minutes}", f"--threads={threads}", *extras]
    learning = Learning(watch_s, lambda video, output: [*trainer, str(video), "-o", str(output)])
    return ReceiveSettings(_load(model), learning, threads=threads, **settings)


def _sent_line(sent: Sent) -> str:
    link = "" if sent.link_kbps is None else f" The link allowed {sent.link_kbps:.0f} kbit/s at the end."
    return (
        f"Sent {sent.full_frames} full frames at {sent.full_kbps:.0f} kbit/s, "
        f"and {sent.small_frames} small ones at {sent.small_kbps:.0f}.{link}"
    )


def _received_line(received: Received) -> str:
    delay = "" if received.latency_ms is None else f" Delay: {received.latency_ms:.0f} ms, if the two clocks agree."
    return (
        f"Showed {received.full_frames} full frames and {received.restored_frames} restored ones; "
        f"skipped {received.skipped_frames}.{delay}"
    )
