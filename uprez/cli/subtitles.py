from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez_content.library.library import Library
from uprez_content.library.titles import Title
from uprez_content.packaging.subtitle_editing import (
    Tracks,
    add_captions,
    edit_subtitles,
    finished_title,
    tracks_of,
    with_track,
)
from uprez_content.subtitles.files import read_subtitles
from uprez_content.subtitles.transcription import check_language
from uprez_content.subtitles.webvtt import format_webvtt
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError


def _export(title: Title, folder: Path) -> None:
    """Files are named so that `--add` knows their language and kind. One may hold corrections, so none is replaced."""
    files: dict[Path, bytes] = {}
    for number, track in enumerate(tracks_of(title), 1):
        words = [track.language, "forced" * track.forced, "sdh" * track.is_sdh, "default" * track.default]
        ending = "".join(f".{word}" for word in words if word) + ".vtt"
        if (path := folder / (title.folder.name + ending)) in files:
            path = folder / f"{title.folder.name}.{number}{ending}"
        files[path] = format_webvtt(track.cues).encode()
    if not files:
        raise InputError(f"{title.name} has no subtitles; --captions writes some from its speech")
    for path, data in files.items():
        if path.exists() and path.read_bytes() != data:
            raise InputError(f"{path} is there already; move it away, or export to another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.items():
        write_bytes(path, data)
        click.echo(f"Wrote {path}", err=True)


@click.command("subtitles", cls=options.ManyValues)
@click.argument("library", type=options.PATH)
@click.argument("name")
@click.option("--export", metavar="FOLDER", type=options.PATH, help="Write each track as a WebVTT file, to correct.")
@click.option("--add", "files", metavar="FILE...", multiple=True, type=options.PATH, help="SRT, VTT or ASS files.")
@click.option("--remove", "numbers", metavar="NUMBER...", multiple=True, type=int, help="Tracks, as they are listed.")
@options.captions
@options.json_flag
def command(
    library: Path,
    name: str,
    export: Path | None,
    files: tuple[Path, ...],
    numbers: tuple[int, ...],
    captions: str | None,
    captions_model: str,
    as_json: bool,
) -> None:
    """List, export, add or remove a title's subtitles. Nothing is encoded again.

    A file such as lesson.en.vtt replaces the English track, and the automatic captions in English.
    """
    check_language(captions)
    owner = Library(library)
    title, _ = finished_title(owner, name)
    added = [read_subtitles(path, None, title.folder.name) for path in files]

    def change(_: Title, tracks: Tracks) -> Tracks:
        if missing := [number for number in numbers if not 1 <= number <= len(tracks)]:
            raise InputError(f"{title.name} has no subtitle track {missing[0]}; it has {len(tracks)}")
        tracks = [track for number, track in enumerate(tracks, 1) if number not in numbers]
        for track in added:
            tracks = with_track(tracks, track)
        return tracks

    if added or numbers:
        edit_subtitles(owner, name, change)
    if captions:
        with terminal.progress() as progress:
            add_captions(owner, name, captions, captions_model, progress)
    title, _ = finished_title(owner, name)
    if export:
        _export(title, export)
    listed = [
        {"name": track.title, "language": track.language, "automatic": track.is_automatic, "cues": len(track.cues)}
        for track in tracks_of(title)
    ]
    if as_json:
        terminal.print_json({"subtitles": listed})
    elif listed:
        rows = ([str(number), str(each["name"]), str(each["cues"])] for number, each in enumerate(listed, 1))
        terminal.print_table(("Track", "Name", "Cues"), rows, text_columns=2)
    else:
        print(f"{title.name} has no subtitles.")
