"""A model as WebGL2 passes, in the JSON that the browser player reads (`network.js`).

A layer's groups are the slices of one array texture, and a pass writes up to four of them. Weights go in uniform
blocks, so the shaders are short loops that layers share, and compile in a moment.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from uprez_content.networks.export import glsl
from uprez_content.networks.export.convolutions import Convolution, convolutions
from uprez_content.networks.file import Model
from uprez_content.networks.sr_architecture import Architecture

MAX_TARGETS = 4
"""The draw buffers that every WebGL2 device has."""
FETCH_WORK = 16
"""A texel's fetch is counted as this many multiply-adds."""
BICUBIC_TAPS = 16

_PRELUDE = """#version 300 es
precision highp float;
precision highp int;
uniform highp sampler2D frame;
uniform highp sampler2DArray previous;
uniform vec4 to_luma;
vec4 source(ivec2 pixel) { return texelFetch(frame, clamp(pixel, ivec2(0), textureSize(frame, 0) - 1), 0); }
float luma(ivec2 pixel) { return round(dot(to_luma, vec4(source(pixel).rgb, 1.0)) * 255.0) / 255.0; }
vec4 features(int group, ivec2 cell) { return texelFetch(previous, ivec3(cell, group), 0); }
"""


@dataclass(frozen=True)
class Pass:
    shader: str
    layer: int
    """It reads what the passes of the layer before wrote. The last one writes the picture."""
    first_group: int
    border: int
    """It draws the frame's cells and this many more, across and down; the last pass draws the picture's pixels."""
    work: int
    """Multiply-adds for each cell or pixel that it draws."""
    weights: list[list[float]]
    """The uniform block of each group that it writes."""


def passes(model: Model) -> list[Pass]:
    architecture, layers = model.sr_architecture, convolutions(model)
    border = 2 * architecture.margin // architecture.fold
    folding = _shader(glsl.folded(architecture), "folded(here)")
    result = [Pass(folding, 0, 0, border, FETCH_WORK * architecture.fold**2, [])]
    for number, layer in enumerate(layers, 1):
        border -= layer.size - 1
        result += _convolution_passes(layer, number, border)
    output_work = (BICUBIC_TAPS + 1) * FETCH_WORK + BICUBIC_TAPS * glsl.GROUP
    return [*result, Pass(_output_shader(architecture), len(layers) + 1, 0, 0, output_work, [])]


def webgl_json(model: Model) -> bytes:
    architecture, listed = model.sr_architecture, passes(model)
    shaders = list(dict.fromkeys(each.shader for each in listed))
    fields = {
        "scale": architecture.scale,
        "fold": architecture.fold,
        "groups": glsl.group_count(max(layer.outputs for layer in architecture.layers)),
        "needs_float": architecture.kind != "compact",
        "shaders": shaders,
        "passes": [asdict(each) | {"shader": shaders.index(each.shader)} for each in listed],
    }
    return json.dumps(fields, separators=(",", ":")).encode()


def _shader(code: str, result: str) -> str:
    main = f"void main() {{\n    ivec2 here = ivec2(gl_FragCoord.xy);\n    target = {result};\n}}\n"
    return f"{_PRELUDE}{code}out vec4 target;\n{main}"


def _output_shader(architecture: Architecture) -> str:
    """A browser gives RGB alone. Adding the same to all three changes the luma and leaves the chroma as it was."""
    weight = "vec4(strength / (to_luma.r + to_luma.g + to_luma.b))"
    code = "uniform float strength;\n" + glsl.residual(architecture) + glsl.enhanced(architecture)
    return _shader(code, f"vec4(enhanced(here, residual(here), {weight}).rgb, 1.0)")


def _convolution_passes(layer: Convolution, number: int, border: int) -> Iterator[Pass]:
    matrices = glsl.matrices(layer)
    blocks = [
        [*weights.ravel().tolist(), *terms.tolist()]
        for weights, terms in zip(matrices, glsl.activation_matrices(layer), strict=True)
    ]
    taps, groups = matrices.shape[1:3]
    for first in range(0, len(blocks), MAX_TARGETS):
        written = blocks[first : first + MAX_TARGETS]
        work = taps * groups * (FETCH_WORK + len(written) * glsl.GROUP**2)
        yield Pass(_convolution_shader(layer, groups, len(written)), number, first, border, work, written)


def _convolution_shader(layer: Convolution, groups: int, targets: int) -> str:
    def for_each_target(line: str) -> str:
        return "\n".join(line.replace("#", str(target)) for target in range(targets))

    size, count = layer.size, layer.size**2 * groups
    return f"""{_PRELUDE}{glsl.activate(layer)}
{for_each_target(f"layout(std140) uniform Block# {{ mat4 weights#[{count + 1}]; }};")}
{for_each_target("layout(location = #) out vec4 target#;")}
void main() {{
{for_each_target("    vec4 sum# = vec4(0.0);")}
    for (int tap = 0; tap < {size**2}; tap++) {{
        ivec2 cell = ivec2(gl_FragCoord.xy) + ivec2(tap % {size}, tap / {size});
        for (int group = 0; group < {groups}; group++) {{
            vec4 texel = features(group, cell);
{for_each_target(f"            sum# += weights#[tap * {groups} + group] * texel;")}
        }}
    }}
{for_each_target(f"    target# = activate(sum#, weights#[{count}]);")}
}}
"""
