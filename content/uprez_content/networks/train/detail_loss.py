"""Lost detail as a loss, after the detail loss metric (Li, Zhang, Ma and Ngan, 2011), which VMAF leans on most.

A pixel error alone teaches a network to fade whatever it is unsure of. This term asks for the source's contrast back.
Contrast beyond the source's earns nothing, and masks the detail around it.
"""

import torch
from torch import Tensor
from torch.nn import functional

SENSITIVITY = ((0.38, 0.38, 0.13), (0.70, 0.70, 0.31), (0.95, 0.95, 0.53), (1.0, 1.0, 0.69))
"""The eye's, for each wavelet level from the finest: to horizontal, vertical and diagonal detail."""
MASKING = 1 / 3

_LOW_PASS = torch.tensor([0.48296, 0.83652, 0.22414, -0.12941])  # Daubechies 2
_HIGH_PASS = _LOW_PASS.flip(0) * torch.tensor([1, -1, 1, -1])


def lost_detail(picture: Tensor, target: Tensor) -> Tensor:
    """In levels. Both are patches x 1 x side x side, with a side of 46 or more."""
    lost = torch.zeros(())
    for level, sensitivity in enumerate(SENSITIVITY):
        weights = torch.tensor(sensitivity).view(3, 1, 1)
        (picture, shown), (target, wanted) = _wavelet_level(picture), _wavelet_level(target)
        shown, wanted = shown * wanted.sign() * weights, wanted.abs() * weights
        restored = torch.minimum(shown.relu(), wanted)
        added = (shown - restored).abs().sum(1, keepdim=True)
        visible = (restored - MASKING * functional.avg_pool2d(added, 3, 1, 1)).relu()
        lost = lost + (_cubic_mean(wanted) - _cubic_mean(visible)).mean() / 4 ** ((level + 1) / 3)
    return lost


def _wavelet_level(picture: Tensor) -> tuple[Tensor, Tensor]:
    """The half-size picture, and its three bands of detail as channels."""
    side = picture.shape[-1]
    starts = torch.arange(0, side - 3, 2)
    filters = torch.zeros(2, len(starts), side)
    for tap in range(4):
        filters[:, starts // 2, starts + tap] = torch.stack([_LOW_PASS[tap], _HIGH_PASS[tap]])[:, None]
    matrix = filters.flatten(0, 1)
    bands = (matrix @ picture @ matrix.T).view(-1, 2, len(starts), 2, len(starts)).transpose(2, 3).flatten(1, 2)
    return bands[:, :1], bands[:, 1:]


def _cubic_mean(bands: Tensor) -> Tensor:
    return (bands.pow(3).mean((2, 3)) + 1e-3).pow(1 / 3)
