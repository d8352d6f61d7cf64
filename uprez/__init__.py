"""uprez's public API. Everything that is not named here, or in docs/reference/api.md, is internal.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uprez_content.library import changes  # its package also turns ONNX Runtime's telemetry off

if TYPE_CHECKING:
    from uprez.lab.measure import measure as measure
    from uprez.lab.simulate import simulate as simulate
    from uprez.lab.stepped import SteppedSession as SteppedSession
    from uprez.lab.sweep import describe_runs as describe_runs
    from uprez.lab.table import QualityTable as QualityTable
    from uprez_content.enhance.file import enhance as enhance
    from uprez_content.enhance.settings import EnhanceSettings as EnhanceSettings
    from uprez_content.library.library import Library as Library
    from uprez_content.live.settings import LiveSettings as LiveSettings
    from uprez_content.live.show import live as live
    from uprez_content.networks.export.file import export as export
    from uprez_content.packaging.packager import package as package
    from uprez_content.packaging.settings import PackageSettings as PackageSettings
    from uprez_content.quality.compare import compare as compare
    from uprez_content.system.errors import UprezError as UprezError
    from uprez_player.enhance.schedule.base import Job as Job
    from uprez_player.enhance.schedule.base import ScheduleState as ScheduleState
    from uprez_player.enhance.schedule.corners import Corners as Corners
    from uprez_player.log.file import read_log as read_log
    from uprez_player.log.records import Treatment as Treatment
    from uprez_player.receive.abr.base import AbrState as AbrState
    from uprez_player.save.saving import SaveSettings as SaveSettings
    from uprez_player.save.saving import save as save
    from uprez_player.session import play as play
    from uprez_player.settings import Settings as Settings
    from uprez_server.link.formats import load_trace as load_trace
    from uprez_server.owner.follow.pieces import FollowSettings as FollowSettings
    from uprez_server.owner.push.client import push as push
    from uprez_server.server import Server as Server
    from uprez_server.web.site import write_site as write_site

_HOMES = {
    "AbrState": "uprez_player.receive.abr.base",
    "Corners": "uprez_player.enhance.schedule.corners",
    "EnhanceSettings": "uprez_content.enhance.settings",
    "Job": "uprez_player.enhance.schedule.base",
    "Library": "uprez_content.library.library",
    "LiveSettings": "uprez_content.live.settings",
    "PackageSettings": "uprez_content.packaging.settings",
    "QualityTable": "uprez.lab.table",
    "SaveSettings": "uprez_player.save.saving",
    "ScheduleState": "uprez_player.enhance.schedule.base",
    "Server": "uprez_server.server",
    "Settings": "uprez_player.settings",
    "Treatment": "uprez_player.log.records",
    "SteppedSession": "uprez.lab.stepped",
    "describe_runs": "uprez.lab.sweep",
    "UprezError": "uprez_content.system.errors",
    "compare": "uprez_content.quality.compare",
    "enhance": "uprez_content.enhance.file",
    "export": "uprez_content.networks.export.file",
    "live": "uprez_content.live.show",
    "load_trace": "uprez_server.link.formats",
    "measure": "uprez.lab.measure",
    "package": "uprez_content.packaging.packager",
    "play": "uprez_player.session",
    "FollowSettings": "uprez_server.owner.follow.pieces",
    "push": "uprez_server.owner.push.client",
    "read_log": "uprez_player.log.file",
    "save": "uprez_player.save.saving",
    "simulate": "uprez.lab.simulate",
    "write_site": "uprez_server.web.site",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uprez' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def _refresh_site(library: Path) -> None:
    from uprez_server.web.site import refresh_site

    refresh_site(library)


changes.observers.append(_refresh_site)
