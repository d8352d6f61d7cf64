"""A differentiable stand-in for dlib's landmarks, fitted to dlib on one speaker.

dlib's predictor is a cascade of trees and has no gradient, so Ando's landmark loss, as written, teaches nothing.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from uprez_content.variants.face.landmarks import POINTS
from uprez_content.variants.face.train.footage import Speaker

SIDE = 64
CONTEXT = 1.3
"""The crop is this much wider than dlib's box, which cuts the jaw off."""
BATCH = 8
SEARCH_SPREAD = 0.15
JITTER = 0.08


def _cut(luma: Tensor, centres: Tensor, reach: Tensor) -> Tensor:
    """Squares of half-side `reach` around `centres`, both in pixels."""
    steps = (torch.arange(2 * SIDE) + 0.5) / SIDE - 1
    offsets = torch.stack(torch.meshgrid(steps, steps, indexing="xy"), -1)
    grid = (centres[:, None, None] + reach[:, None, None, None] * offsets + 0.5) * 2 / torch.tensor(
        luma.shape[:1:-1]
    ) - 1
    return functional.avg_pool2d(functional.grid_sample(luma, grid, padding_mode="border", align_corners=False), 2)


def _square(boxes: Tensor) -> tuple[Tensor, Tensor]:
    return (boxes[:, :2] + boxes[:, 2:]) / 2, (boxes[:, 2] - boxes[:, 0]) * CONTEXT / 2


class LandmarkNet(nn.Module):
    usual: Tensor
    """Each point's mean place in the crop. Checkpoints hold it by this name."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, outputs, stride, spread in (
            (1, 16, 2, 1),
            (16, 32, 2, 1),
            (32, 32, 1, 2),
            (32, 32, 1, 4),
            (32, 32, 1, 1),
        ):
            layers += [nn.Conv2d(inputs, outputs, 3, stride, spread, spread), nn.GroupNorm(4, outputs), nn.ReLU()]
        self.heatmaps = nn.Sequential(*layers, nn.Conv2d(32, POINTS, 1))
        self.register_buffer("usual", torch.zeros(POINTS, 2))

    def locate(self, luma: Tensor, centres: Tensor, reach: Tensor) -> Tensor:
        """n x 68 x 2, in pixels: the centre of mass of each heat map."""
        logits = self.heatmaps(_cut(luma, centres, reach) / 128 - 1).float()
        steps = torch.linspace(-1, 1, logits.shape[-1])
        # Each point is looked for near its usual place, which saves most of the fitting.
        across, down = (-((steps - self.usual[:, axis, None]) ** 2) / (2 * SEARCH_SPREAD**2) for axis in range(2))
        odds = (logits + across[:, None] + down[:, :, None]).flatten(2).softmax(2).view_as(logits)
        within = torch.stack([(odds.sum(2) * steps).sum(2), (odds.sum(3) * steps).sum(2)], -1)
        return centres[:, None] + reach[:, None, None] * within

    def distance(self, luma: Tensor, target: Tensor, boxes: Tensor) -> Tensor:
        """Ando's l_face: the mean distance between the 68 points of two pictures."""
        with torch.no_grad():
            wanted = self.locate(target, *_square(boxes))
        return ((self.locate(luma, *_square(boxes)) - wanted).square().sum(-1) + 1e-4).sqrt().mean()

    def fit(self, speaker: Speaker, steps: int) -> float:
        """Returns the last steps' mean distance from dlib's points, in pixels. The network is frozen afterwards."""
        frames = torch.stack([torch.from_numpy(speaker.high[index].y.copy()) for index in speaker.points])[:, None]
        points = torch.stack([torch.from_numpy(each) for each in speaker.points.values()])
        centres, reach = _square(torch.tensor([speaker.boxes[index] for index in speaker.points]).float())
        self.usual.copy_(((points - centres[:, None]) / reach[:, None, None]).mean(0))
        optimizer, losses = torch.optim.Adam(self.parameters()), []
        for step in range(steps):
            optimizer.param_groups[0]["lr"] = 0.01 * min(1, 2 * (1 - step / steps))
            chosen = torch.randint(len(frames), (BATCH,))
            moved = centres[chosen] + 2 * JITTER * reach[chosen, None] * torch.empty(BATCH, 2).uniform_(-1, 1)
            found = self.locate(
                frames[chosen].float(), moved, reach[chosen] * torch.empty(BATCH).uniform_(1 - JITTER, 1 + JITTER)
            )
            loss = (found - points[chosen]).norm(dim=-1).mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            losses.append(loss.item())
        self.requires_grad_(False)
        return sum(losses[-10:]) / len(losses[-10:])
