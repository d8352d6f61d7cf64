"""Name runs, and the rungs in them, by what tells them apart."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

from uprez_content.title.manifest import MASTER_NAME
from uprez_player.log.file import Log
from uprez_player.log.records import SegmentRecord

LINK_FACTORS = ("title", "trace", "link", "latency")
"""What a policy is tried on. The other factors make up the policy."""
_BARE = ("title", "trace", "abr", "player")
"""Their values need no key before them."""

Factors = dict[str, Any]


def abr_label(settings: dict[str, Any]) -> str | None:
    """A fixed rung stands in place of the policy."""
    rung = settings.get("rung")
    return f"{rung}p" if isinstance(rung, int) else rung or settings.get("abr")


def factors(log: Log) -> Factors:
    """Everything that the user chose for a run."""
    header = log.header
    others = {key: value for key, value in header.settings.items() if key not in ("abr", "rung")}
    chosen = {
        "title": unquote(header.source).removesuffix(MASTER_NAME).rstrip("/"),
        "trace": header.trace,
        "link": None if header.link_mean_bps is None else f"{header.link_mean_bps / 1000:g}k",
        "latency": None if header.link_latency_s is None else f"{header.link_latency_s * 1000:g}ms",
        "abr": abr_label(header.settings),
        **others,
        "player": "browser" if header.browser else "simulated" if header.simulated else "played",
    }
    return {str(key): _text(value) for key, value in chosen.items()}


def _text(value: object) -> str | None:
    if isinstance(value, list | tuple):
        return "x".join(map(str, value))
    return None if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def differing(runs: Sequence[Factors]) -> list[Factors]:
    """For each run, the factors that are not the same in all, with paths cut to their last part where that will do."""
    keys = dict.fromkeys(key for run in runs for key in run)
    columns = {key: [run.get(key) for run in runs] for key in keys}
    for key in ("title", "model"):
        if key in columns:
            columns[key] = _shortened(columns[key], key == "title" and any("://" in str(v) for v in columns[key]))
    traces = columns.get("trace", [None] * len(runs))
    for key in ("link", "latency"):  # they come with the trace, unless one trace was run with several
        if len(set(zip(traces, columns.get(key, traces), strict=True))) == len(set(traces)):
            columns.pop(key, None)
    # A browser's log lacks most settings, which is no difference worth naming.
    varying = [key for key in columns if len({v for v, run in zip(columns[key], runs, strict=True) if key in run}) > 1]
    return [{key: columns[key][at] for key in varying} for at in range(len(runs))]


def _shortened(paths: list[str | None], always: bool) -> list[str | None]:
    """One title may be served from many addresses, so there its name is `always` enough."""
    names = [path and PurePath(path).name for path in paths]
    return names if always or len(set(names)) == len(set(paths)) else paths


def label(chosen: Factors, without: Collection[str] = ()) -> str:
    shown = {key: value for key, value in chosen.items() if value is not None and key not in without}
    return ", ".join(value if key in _BARE else f"{key}={value}" for key, value in shown.items())


def run_names(logs: Sequence[Log], given: Sequence[str]) -> list[str]:
    """`given` names, such as those of the files, are used where the logs differ in nothing else."""
    names = [label(chosen) for chosen in differing(list(map(factors, logs)))]
    counts = Counter(names)
    return [
        own if not name else name if counts[name] == 1 else f"{name} ({own})"
        for name, own in zip(names, given, strict=True)
    ]


def policy_names(logs: Sequence[Log]) -> list[str]:
    """Runs with one name are the same policy on different links."""
    everything = list(map(factors, logs))
    return [
        label({"abr": whole["abr"]} | chosen, without=LINK_FACTORS) or "unnamed"
        for whole, chosen in zip(everything, differing(everything), strict=True)
    ]


def condition_names(logs: Sequence[Log]) -> list[str]:
    """Runs with one name had the same title and link."""
    varying = differing(list(map(factors, logs)))
    return [label({key: value for key, value in chosen.items() if key in LINK_FACTORS}) for chosen in varying]


def shared_label(logs: Sequence[Log]) -> str:
    """The main factors that all runs have in common."""
    everything = list(map(factors, logs))
    varying, first = differing(everything)[0], everything[0] | {"title": PurePath(everything[0]["title"]).name}
    main = ("title", "trace", "abr", "schedule", "model", "sr_fps", "player")
    return label({key: first.get(key) for key in main if key not in varying})


def rung_label(log: Log, segment: SegmentRecord) -> str:
    """A log with no rung names tells two rungs of one size apart by their rates."""
    namesakes = [rung for rung in log.header.rungs if rung.get("size") and min(rung["size"]) == segment.rung]
    if segment.rung_name is None and len(namesakes) > 1:
        return f"{segment.rung}p-{segment.bitrate_bps / 1000:.0f}k"
    return segment.rung_label
