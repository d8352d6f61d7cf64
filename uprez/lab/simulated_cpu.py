"""The CPU that a simulation acts as: a stated one, or this one. It is sent to whichever process makes the runs."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from uprez.lab.oracle import Oracle
from uprez.lab.title import Title
from uprez_content.networks.catalog import AUTO, BUILT_IN
from uprez_content.networks.file import Model
from uprez_content.system.errors import UprezError
from uprez_content.title.manifest import Manifest
from uprez_content.upscale.cost import Cost
from uprez_content.upscale.inference import Inference
from uprez_content.upscale.models import AnyModel, stated_model_cost
from uprez_content.upscale.upscaler import default_threads
from uprez_player.enhance.planner import Planner
from uprez_player.enhance.schedule import ORACLE, POLICIES
from uprez_player.plugins import anchored
from uprez_player.receive.hls.playlist import resolve
from uprez_player.settings import Settings

MEASURED_SIZE, MEASURED_RUNS = (320, 180), 5


@dataclass(frozen=True)
class SimulatedCpu:
    threads: int
    folder: Path
    """What the paths of models and policies count from."""
    costs: dict[tuple[str, int], Cost]
    """By a model's digest and the number of threads."""

    @classmethod
    def measure(cls, settings: Sequence[Settings], *titles: Title) -> "SimulatedCpu":
        """Every model is timed before the work is shared out, while the CPU is still quiet."""
        cpu = cls(default_threads(), Path.cwd(), {})
        for each, title in product(settings, titles):
            _adopt_title_models(cpu.planner(each), title)
        return cpu

    def localised(self, settings: Settings) -> Settings:
        """The settings as they would be read on the machine, and in the folder, where the sweep began."""
        is_file = settings.model not in (AUTO, *BUILT_IN) and (self.folder / settings.model).is_file()
        return replace(
            settings,
            abr=anchored(settings.abr, self.folder),
            schedule=anchored(settings.schedule, self.folder),
            model=str(self.folder / settings.model) if is_file else settings.model,
            threads=settings.threads or self.threads,
        )

    def planner(self, settings: Settings) -> Planner:
        planner, sr_fps = Planner(self.localised(settings), {**POLICIES, ORACLE: Oracle}), settings.sr_fps
        if settings.schedule != "off":
            planner.calibrate(
                lambda model: stated_model_cost(model, sr_fps) if sr_fps else self._cost(model, planner.threads)
            )
        return planner

    def _cost(self, model: AnyModel, threads: int) -> Cost:
        if (model.digest, threads) not in self.costs:
            self.costs[model.digest, threads] = Inference(model, threads).cost(MEASURED_SIZE, MEASURED_RUNS)
        return self.costs[model.digest, threads]


def _adopt_title_models(planner: Planner, title: Title) -> None:
    """The planner times those that cannot share a built-in model's cost. Each run reports any fault."""
    if url := title.master.manifest_url:
        with contextlib.suppress(OSError, UprezError):
            for entry in filter(planner.wants, Manifest.from_bytes(title.read(url)).models):
                with contextlib.suppress(OSError, UprezError):
                    data = title.read(resolve(url, entry.file.uri))
                    planner.adopt(entry, Model.from_bytes(data, entry.file.uri), url)
