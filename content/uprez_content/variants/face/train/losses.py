"""The generator's losses, and the discriminator's."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from uprez_content.networks.face_architecture import SCALE
from uprez_content.networks.train.perceptual import PerceptualLoss, mesh_strength
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.train.footage import Batch
from uprez_content.variants.face.train.landmark_net import LandmarkNet

CHROMA_WEIGHT = 0.35
JUDGED = 2
"""Outside Ando's recipe, LPIPS sees this many crops a step: it costs as much as the generator."""
MESH_WEIGHT = 0.35
FACE_REACH = 64
ALEXNET_LEAST_SIDE = 31
_FROM_YUV = torch.tensor(
    [[1.164, 0, 1.596], [1.164, -0.392, -0.813], [1.164, 2.017, 0]]
)  # BT.601; only a loss needs it

Picture = tuple[Tensor, Tensor]


def to_rgb(picture: Picture) -> Tensor:
    """From -1 to 1."""
    yuv = torch.cat([picture[0] - 16, functional.interpolate(picture[1] - 128, scale_factor=2)], 1)
    return functional.conv2d(yuv / 127.5, _FROM_YUV[:, :, None, None]).float() - 1


def pixel_loss(made: Picture, wanted: Picture) -> Tensor:
    luma, chroma = (((a - b).square().mean((1, 2, 3)) + 1).sqrt().mean() for a, b in zip(made, wanted, strict=True))
    return (luma + CHROMA_WEIGHT * chroma) / 255


class Losses:
    def __init__(self, recipe: FaceRecipe, discriminator: nn.Module, landmarks: LandmarkNet) -> None:
        self._recipe, self._discriminator, self._landmarks = recipe, discriminator, landmarks
        self._perceptual = PerceptualLoss() if recipe.perceptual else None
        self._judged = slice(None if recipe.paper else JUDGED)

    def _rgb(self, picture: Picture) -> Tensor:
        return to_rgb((picture[0][self._judged], picture[1][self._judged]))

    def _judge(self, rgb: Tensor) -> Tensor:
        """Outside Ando's recipe it sees only the middle of the first crop, where the face is."""
        if not self._recipe.paper:
            rows, columns = (slice(max(0, side // 2 - FACE_REACH), side // 2 + FACE_REACH) for side in rgb.shape[2:])
            rgb = rgb[:1, :, rows, columns]
        verdict: Tensor = self._discriminator(rgb)
        return verdict.float()

    def generator(self, made: Picture, batch: Batch, face_is_found: bool) -> dict[str, Tensor]:
        """Each term with its weight. Until a face is found in what the generator makes, there is no landmark term."""
        recipe, terms = self._recipe, {"pixel": self._pixel(made, batch.high)}
        if recipe.adversarial:
            # Ando's log(1 - D) has no slope while the discriminator is winning; -log(D) has the same optimum.
            terms["adversarial"] = functional.softplus(-self._judge(self._rgb(made))).mean()
        if recipe.landmark and face_is_found and batch.face is not None:
            with torch.autocast("cpu", enabled=False):
                terms["landmark"] = self._landmarks.distance(made[0][:1], batch.high[0][:1], batch.face[None])
        if self._perceptual:
            # A random offset keeps the generator from learning a mesh that is locked to AlexNet's stride.
            top, left = torch.randint(4, (2,)).tolist()
            has_room = min(made[0].shape[2:]) - 4 >= ALEXNET_LEAST_SIDE
            some = (..., slice(top, top - 4), slice(left, left - 4)) if has_room else (...,)
            distance = self._perceptual.of_rgb(self._rgb(made)[some], self._rgb(batch.high)[some])
            mesh = sum(
                mesh_strength((got - wanted).flatten(0, 1)[:, None], period)
                for got, wanted, period in zip(made, batch.high, (2 * SCALE, SCALE), strict=True)
            )
            terms["perceptual"] = distance + MESH_WEIGHT * mesh
        return {name: getattr(recipe, name) * term for name, term in terms.items()}

    def _pixel(self, made: Picture, wanted: Picture) -> Tensor:
        if self._recipe.paper:
            return functional.avg_pool2d(to_rgb(made) - to_rgb(wanted), SCALE).abs().mean() / 2
        return pixel_loss(made, wanted)

    def discriminator(self, made: Picture, batch: Batch) -> Tensor:
        real, fake = (self._judge(self._rgb(picture).detach()) for picture in (batch.high, made))
        return functional.softplus(-real).mean() + functional.softplus(fake).mean()
