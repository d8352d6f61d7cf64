"""The GLSL of a model, for mpv and WebGL2 alike. `mpv` and `webgl` add only how textures and weights are bound.

A model runs as passes. The first pads the luma and folds it into channels; one follows for each convolution; the last
adds the residual to a bicubic enlargement. A texel holds a *group* of four channels. The code here calls:

    vec4 source(ivec2 pixel)               the picture, with its edges repeated
    float luma(ivec2 pixel)                its luma as it was coded, from 0 to 1
    vec4 features(int group, ivec2 cell)   the pass before; a cell is fold x fold pixels
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.networks.export.convolutions import ZERO, Convolution
from uprez_content.networks.sr_architecture import Architecture

GROUP = 4
CUBIC_A = -0.75
"""OpenCV's bicubic, which the networks were trained to correct."""


def group_count(channels: int) -> int:
    return -(-channels // GROUP)


def matrices(layer: Convolution) -> NDArray[Any]:
    """Output groups x taps x input groups x 16: each a mat4 in GLSL's order, by columns. Taps go row by row."""
    outputs, inputs = layer.kernel.shape[:2]
    padded = np.pad(layer.kernel, ((0, -outputs % GROUP), (0, -inputs % GROUP), (0, 0), (0, 0)))
    split = padded.reshape(group_count(outputs), GROUP, group_count(inputs), GROUP, layer.size**2)
    return split.transpose(0, 4, 2, 3, 1).reshape(group_count(outputs), layer.size**2, -1, GROUP**2)


def activation_matrices(layer: Convolution) -> NDArray[np.float32]:
    """Output groups x 16: a mat4 whose columns are the gain, the bias and the slope, as `activate` takes it."""
    unused = np.zeros_like(layer.bias)
    columns = np.stack([layer.gain, layer.bias, unused if layer.slope is None else layer.slope, unused])
    padded = np.pad(columns, ((0, 0), (0, -len(unused) % GROUP)))
    return padded.reshape(GROUP, -1, GROUP).transpose(1, 0, 2).reshape(-1, GROUP**2)


def activate(layer: Convolution) -> str:
    # Rounding as the int8 network does keeps the picture the same whatever the textures' precision.
    rounded = "round(clamp(value, 0.0, 1.0) * 255.0) / 255.0"
    result = rounded if layer.slope is None else "max(value, 0.0) + terms[2] * min(value, 0.0)"
    return f"""vec4 activate(vec4 sum, mat4 terms) {{
    vec4 value = terms[0] * sum + terms[1];
    return {result};
}}
"""


def folded(architecture: Architecture) -> str:
    fold = architecture.fold
    lumas = [f"luma(corner + ivec2({x}, {y}))" for y in range(fold) for x in range(fold)]
    return f"""vec4 folded(ivec2 cell) {{
    ivec2 corner = cell * {fold} - {architecture.margin};
    return vec4({", ".join(lumas + ["0.0"] * (GROUP - len(lumas)))});
}}
"""


def residual(architecture: Architecture) -> str:
    """The sub-pixel shuffle. The result is `ZERO` where the network adds nothing."""
    block = architecture.scale * architecture.fold
    return f"""float residual(ivec2 pixel) {{
    int channel = pixel.y % {block} * {block} + pixel.x % {block};
    return features(channel / {GROUP}, pixel / {block})[channel % {GROUP}];
}}
"""


def enhanced(architecture: Architecture) -> str:
    """`weight` is how much each of the source's components rises with its luma."""
    return f"""vec4 cubic_weights(float t) {{
    vec2 inner = vec2(t, 1.0 - t);
    vec2 outer = {CUBIC_A} * inner * (inner - 1.0) * (inner - 1.0);
    inner = ({CUBIC_A + 2} * inner - {CUBIC_A + 3}) * inner * inner + 1.0;
    return vec4(outer.x, inner, outer.y);
}}
vec4 enhanced(ivec2 pixel, float residual_value, vec4 weight) {{
    vec2 position = (vec2(pixel) + 0.5) / {architecture.scale}.0 - 0.5;
    ivec2 corner = ivec2(floor(position)) - 1;
    vec4 across = cubic_weights(fract(position.x)), down = cubic_weights(fract(position.y));
    vec4 sum = vec4(0.0);
    for (int y = 0; y < 4; y++)
        for (int x = 0; x < 4; x++)
            sum += down[y] * across[x] * source(corner + ivec2(x, y));
    return sum + weight * (residual_value - {ZERO:.8f});
}}
"""
