"""A training run's budget, learning-rate schedule and checkpoints."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch
from torch import nn

from uprez_content.system.atomic import atomic_file
from uprez_content.system.errors import InputError

WARMUP_SHARE = 0.02
DECAY_SHARE = 0.7
CHECKPOINT_EVERY_S = 30
CHECKPOINT_VERSION = 1


def has_bfloat16() -> bool:
    """It doubles the speed where the CPU has it, and is far slower where it has to be emulated."""
    return bool(torch.cpu._is_avx512_bf16_supported())


class Budget:
    """Iterating yields the share that is spent, before each step. It resumes from `checkpoint` if that exists."""

    def __init__(
        self,
        seconds: float,
        steps: int | None,
        checkpoint: Path | None,
        network: nn.Module,
        optimizers: Sequence[torch.optim.Optimizer],
        spent_s: float = 0.0,
    ) -> None:
        self._limit_s, self._limit_steps, self._checkpoint = seconds, steps, checkpoint
        self._network, self._optimizers = network, optimizers
        self.steps, self.seconds, self.just_saved = 0, spent_s, False
        self._share = 0.0
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)
        self._started_s = time.monotonic() - self.seconds

    def __iter__(self) -> Iterator[float]:
        saved_s = self.seconds = time.monotonic() - self._started_s
        first_s = self.seconds if self.steps == 0 else 0.0  # preparation must not use up the warm-up
        while True:
            by_time = (self.seconds - first_s) / max(self._limit_s - first_s, 1e-3)
            self._share = self.steps / self._limit_steps if self._limit_steps else by_time
            if self._share >= 1:
                return
            yield self._share
            self.steps, self.seconds = self.steps + 1, time.monotonic() - self._started_s
            self.just_saved = self._checkpoint is not None and self.seconds - saved_s > CHECKPOINT_EVERY_S
            if self._checkpoint and self.just_saved:
                self._save(self._checkpoint)
                saved_s = self.seconds

    def step(self, optimizers: Sequence[torch.optim.Optimizer], constant_rate: bool = False) -> None:
        pace = 1 if constant_rate else min(1, (self._share + 1e-3) / WARMUP_SHARE, (1 - self._share) / DECAY_SHARE)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * pace
            optimizer.step()
            optimizer.zero_grad()

    def _save(self, path: Path) -> None:
        state = {"network": self._network.state_dict(), "optimizers": [each.state_dict() for each in self._optimizers]}
        with atomic_file(path) as partial:
            torch.save(state | {"version": CHECKPOINT_VERSION, "steps": self.steps, "seconds": self.seconds}, partial)

    def _resume(self, path: Path) -> None:
        try:
            state = torch.load(path, weights_only=True)
            self._network.load_state_dict(state["network"])
            for optimizer, saved in zip(self._optimizers, state["optimizers"], strict=True):
                optimizer.load_state_dict(saved)
            self.steps, self.seconds = state["steps"], state["seconds"]
        except Exception as error:  # torch has no one error for a file that it cannot read
            raise InputError(f"cannot resume from {path}: it is damaged, or of another network; delete it") from error
