"""The enhancer's decisions, apart from its threads, so that the simulator makes the very same ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from uprez_content.media.frame import Size
from uprez_content.networks import catalog
from uprez_content.networks.face_architecture import FaceArchitecture
from uprez_content.networks.file import Model
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.networks.tuned import tuned_gain
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import FACE_SLOT, TitleModel
from uprez_content.upscale.cost import Cost, reconciled
from uprez_content.upscale.inference import is_for_text, works_on_whole_frames
from uprez_content.upscale.models import AnyModel, load_any_model
from uprez_content.upscale.regions import ALL, CHANGED, DETAIL
from uprez_content.upscale.upscaler import default_threads
from uprez_player.decode.batch_info import BatchInfo, Scales
from uprez_player.decode.own_feature import own_feature
from uprez_player.enhance.schedule import POLICIES, Schedulers
from uprez_player.enhance.schedule.base import Job, ModelOption, ScheduleState
from uprez_player.plugins import consult, make_policy, policy_name
from uprez_player.receive.hls.playlist import Rung
from uprez_player.settings import Settings

USUAL_LOAD = 0.65
"""Of the worker's time. More would buy little picture, and leave no room for a bad moment."""
MOST_LOAD = 0.9
SLOWER_WEIGHT, FASTER_WEIGHT = 0.5, 0.2
"""How far one job's time moves the estimates: bad news is believed sooner than good."""
OWN_SHARE = 0.1
"""Of each move. It must be the same up and down, or mere noise would carry the models' costs ever further apart."""
FACE_QUALITY = 10.0
"""Far above any generic model, so that a speaker's generator is used whenever there is time."""
TYPICAL_WORK, TYPICAL_FPS = 0.7, 30.0


@dataclass(frozen=True)
class Candidate:
    model: AnyModel
    quality: float
    url: str | None = None
    cost: Cost | None = None
    for_text: bool = False
    kept_until_s: float = math.nan


class Planner:
    def __init__(self, settings: Settings, policies: Schedulers = POLICIES) -> None:
        self._settings = settings
        self.policy = make_policy(settings.schedule, policies, "schedule")
        self.feature = own_feature(self.policy)
        self.paper_mode: bool = getattr(self.policy, "paper_mode", False)
        """Fixed batches, whole frames and FSRCNN: none of the analysis that only `auto` needs is paid for."""
        self.threads = settings.threads or default_threads()
        self.duty = min(1.0, settings.cpu / self.threads) if settings.cpu else 1.0
        """The share of the time that the worker may run. It rests for the remainder, which counts as cost."""
        only = settings.model if settings.model != catalog.AUTO else self._default_model()
        self._chooses = only == catalog.AUTO
        knows_text = getattr(self.policy, "knows_text", False) and not self.paper_mode
        names = [*catalog.FAMILY, *(catalog.TEXT_MODELS.values() if knows_text else ())] if self._chooses else [only]
        self._built_in = {
            model.name: Candidate(
                model, catalog.FAMILY.get(model.name, 1.0), for_text=knows_text and is_for_text(model)
            )
            for model in map(load_any_model, names)
        }
        self._candidates = dict(self._built_in)
        self._load = min(MOST_LOAD, USUAL_LOAD / self.duty)
        self._slowness = 1.0
        self._cost_of: Callable[[AnyModel], Cost] | None = None
        self._options: list[ModelOption] = []
        self._last_job: Job | None = None

    def _default_model(self) -> str:
        name = getattr(self.policy, "default_model", catalog.PAPER_MODEL if self.paper_mode else catalog.AUTO)
        if not isinstance(name, str | Path):
            raise InputError(f"the default_model of {policy_name(self._settings.schedule)} must be a name or a path")
        return str(name)

    def candidate(self, name: str) -> Candidate:
        return self._candidates[name]

    def best_model(self, batch: BatchInfo) -> AnyModel | None:
        """For a frame that has no deadline."""
        fitting = [self._candidates[option.name] for option in self._options if option.suits(batch)]
        return max(fitting, key=lambda candidate: candidate.quality).model if fitting else None

    def calibrate(self, cost_of: Callable[[AnyModel], Cost]) -> None:
        self._cost_of = cost_of
        costs = {name: cost_of(candidate.model) for name, candidate in self._built_in.items()}
        if self._chooses:
            costs = reconciled(costs)
        self._built_in = {name: replace(candidate, cost=costs[name]) for name, candidate in self._built_in.items()}
        self.forget_title_models()

    def _refresh(self) -> None:
        factor = self._slowness / self.duty
        options = [
            ModelOption(
                name,
                c.model.architecture.scale,
                c.quality,
                c.cost.network_s * factor,
                c.cost.overhead_s * factor,
                works_on_whole_frames(c.model),
                c.for_text,
                c.kept_until_s,
            )
            for name, c in self._candidates.items()
            if c.cost
        ]
        self._options = sorted(options, key=lambda option: option.network_s)

    def wants(self, entry: TitleModel) -> bool:
        return self._chooses and entry.replaces in (*self._built_in, FACE_SLOT)

    def check(self, entry: TitleModel, model: Model) -> None:
        """Refuse a title's model that cannot stand for the one that it names. Safe from any thread."""
        is_face = isinstance(model.architecture, FaceArchitecture)
        if entry.replaces == FACE_SLOT:
            if not is_face:
                raise InputError("it is not a face model")
        elif is_face or model.architecture.scale != self._built_in[entry.replaces].model.architecture.scale:
            raise InputError(f"its shape is not that of {entry.replaces}")

    def adopt(self, entry: TitleModel, model: Model, url: str) -> None:
        """A model of the built-in one's shape takes its place and its cost. Any other is timed and added."""
        self.check(entry, model)
        built_in = self._built_in.get(entry.replaces)
        if built_in and built_in.model.architecture == model.architecture:
            cost = self._candidates.pop(entry.replaces, built_in).cost
        else:
            cost = self._cost_of(model) if self._cost_of else None
        quality = tuned_gain(model, entry.extra_gain_db) if built_in else FACE_QUALITY
        self._candidates[model.name] = Candidate(model, quality, url, cost, bool(built_in and built_in.for_text))
        self._refresh()

    def forget_title_models(self) -> None:
        """They were tuned on a title that has been replaced."""
        self._candidates = dict(self._built_in)
        self._refresh()

    def scale_for(self, size: Size, window: Size | None) -> int:
        scale = catalog.scale_for(size, window)
        if self._chooses:
            return scale
        [model] = (candidate.model for candidate in self._built_in.values())
        if isinstance(model.architecture, FaceArchitecture) and size != model.architecture.size:
            raise InputError(
                f"{model.name} is a face model for its speaker's {'x'.join(map(str, model.architecture.size))} stream, "
                f"and this video is {size[0]}x{size[1]}; play what `uprez face package` writes, or choose another model"
            )
        return 1 if scale == 1 else model.architecture.scale

    def scales_for(self, size: Size, window: Size | None) -> Scales:
        general = self.scale_for(size, window)
        text = [each.model.architecture.scale for each in self._built_in.values() if each.for_text]
        if not text:
            return Scales(general)
        return Scales(general, catalog.text_scale_for(size, window)) if self._chooses else Scales(1, text[0], True)

    def decide(
        self, pending: Sequence[BatchInfo], held_bytes: int, next_segment_s: float | None, now_s: float
    ) -> Job | None:
        free_bytes = int(self._settings.memory_mb * (1 << 20)) - held_bytes
        if not any(option.scale == 1 and not option.for_text for option in self._options):
            pending = [batch for batch in pending if not batch.is_as_sent]
        state = ScheduleState(pending, self._options, free_bytes, self._load, self._last_job, next_segment_s)
        job = consult(self.policy, state, now_s)
        if job is None:
            return None
        if not (
            isinstance(job, Job)
            and job.batch in pending
            and job.treatment.regions
            in ((ALL,) if self.paper_mode else (ALL, CHANGED if job.batch.is_text else DETAIL))
            and any(option.name == job.treatment.model and option.suits(job.batch) for option in state.models)
        ):
            raise InputError(
                f"{policy_name(self._settings.schedule)} must return None, "
                "or a Job for a pending batch and a listed model"
            )
        if job.batch.output_bytes > free_bytes or job.deadline_s <= now_s:
            return None
        if any(option.whole_frames and option.name == job.treatment.model for option in state.models):
            job = job._replace(treatment=job.treatment._replace(regions=ALL))
        self._last_job = job
        return job

    def strength(self, name: str, batch: BatchInfo) -> int:
        """It was measured for our own generic networks. The paper's player, and a title's own model, take none."""
        is_generic = name in catalog.FAMILY or name in catalog.RETIRED
        is_measured = name in catalog.TEXT_MODELS.values() if batch.is_text else is_generic
        return batch.strength if is_measured and not self.paper_mode else FULL_WEIGHT

    def cost_s(self, job: Job) -> float:
        option = next(option for option in self._options if option.name == job.treatment.model)
        return option.cost_s(job.batch, job.treatment.regions)

    def finished(self, job: Job) -> None:
        """Call this after `observe`, for a job that was done to its end."""
        if job.treatment.regions == CHANGED:
            name = job.treatment.model
            end_s = job.batch.start_s + job.batch.duration_s
            self._candidates[name] = replace(self._candidates[name], kept_until_s=end_s)
            self._refresh()

    def observe(self, job: Job, share_done: float, seconds: float) -> None:
        """Learn from a job's real time. Most of a surprise is put down to the CPU, and a little to the model."""
        surprise = min(4.0, max(0.25, seconds / (share_done * self.cost_s(job))))
        move = surprise ** (SLOWER_WEIGHT if surprise > 1 else FASTER_WEIGHT)
        self._slowness *= move
        candidate = self._candidates[job.treatment.model]
        assert candidate.cost is not None
        cost = Cost(*(part * move**OWN_SHARE for part in candidate.cost))
        self._candidates[job.treatment.model] = replace(candidate, cost=cost)
        self._refresh()

    def relax(self) -> None:
        """Call this after a long idle. Otherwise a bad spell that made every job look hopeless would never end."""
        self._slowness = min(self._slowness, self._slowness**0.5)
        self._refresh()

    def reach(self, rung: Rung) -> float:
        """The share of the reference model's gain that this CPU can deliver on a rung."""
        if self._settings.schedule == "off" or rung.size is None:
            return 0.0
        scale, work = self.scale_for(rung.size, self._settings.window), 1.0 if self.paper_mode else TYPICAL_WORK
        pixel_rate = rung.size[0] * rung.size[1] * (rung.fps or TYPICAL_FPS)
        loads = [
            (o.quality, pixel_rate * (o.overhead_s + o.network_s * (1.0 if o.whole_frames else work)))
            for o in self._options
            if o.scale == scale
        ]
        if not loads:
            return 0.0
        least = loads[0][0] * min(1.0, MOST_LOAD / loads[0][1])
        return max([least, *(quality for quality, load in loads if load <= self._load)])
