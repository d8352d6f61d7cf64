"""A model as an mpv user shader, which libplacebo runs too.

Such a pass writes one texture and takes no uniforms, so each group of each layer is a pass with its weights written in.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from uprez_content.networks.export import glsl
from uprez_content.networks.export.convolutions import Convolution, convolutions
from uprez_content.networks.file import Model
from uprez_content.system.errors import InputError

MAGIC = b"// uprez "
MAX_BOUND_TEXTURES = 16
MIN_ZOOM = 1.1
"""A shader that enlarges runs only when the video is shown this much larger than it is."""
MAX_TEXTURE_BYTES = 512 << 20
"""Nor does it run on a video so large that its textures would take more than this."""
TEXEL_BYTES = 8
SOURCE, RESIDUAL = "UPREZ_SOURCE", "UPREZ_RESIDUAL"

_HERE = "ivec2(gl_FragCoord.xy)"
_SOURCE_FUNCTIONS = f"""vec4 source(ivec2 pixel) {{
    return {SOURCE}_tex((clamp(vec2(pixel), vec2(0.0), {SOURCE}_size - 1.0) + 0.5) * {SOURCE}_pt);
}}
float luma(ivec2 pixel) {{ return source(pixel).x; }}
"""


def mpv_shader(model: Model) -> str:
    architecture, most = model.sr_architecture, MAX_BOUND_TEXTURES * glsl.GROUP
    if max(layer.outputs for layer in architecture.layers) > most:
        raise InputError(f"{model.name} is wider than the {most} channels that an mpv shader can read; export ONNX")
    heading = f"{MAGIC.decode()}x{architecture.scale} luma upscaler, weights {model.digest[:16]}\n"
    zoom = MIN_ZOOM if architecture.scale > 1 else 0
    when = f"OUTPUT.w OUTPUT.h * LUMA.w LUMA.h * / {zoom**2:.2f} > LUMA.w LUMA.h * {max_pixels(model) + 1} < *"
    return "\n".join([heading, *(f"{directives}//!WHEN {when}\n{code}" for directives, code in _passes(model))])


def max_pixels(model: Model) -> int:
    """Of the largest video that the shader runs on. A player keeps a texture for each pass, whatever its name."""
    architecture = model.sr_architecture
    layer_passes = 1 + sum(glsl.group_count(layer.outputs) for layer in architecture.layers)
    texels = 1 + layer_passes / architecture.fold**2 + 2 * architecture.scale**2
    return int(MAX_TEXTURE_BYTES / TEXEL_BYTES / texels)


def _passes(model: Model) -> Iterator[tuple[str, str]]:
    architecture = model.sr_architecture
    # A cell to spare, so that it does not matter how an odd side is rounded.
    cells = f"{architecture.fold} / {2 * architecture.margin // architecture.fold + 1} +"
    enlarged = f"{architecture.scale} *"
    # The copy is upright and uncropped, whatever transform mpv reads LUMA through, so pixels can be counted in it.
    yield _pass("source", ["LUMA"], SOURCE, "1 *", "", "LUMA_texOff(0)")
    inputs = [_texture(0, 0)]
    yield _pass("input", [SOURCE], inputs[0], cells, _SOURCE_FUNCTIONS + glsl.folded(architecture), f"folded({_HERE})")
    for number, layer in enumerate(convolutions(model), 1):
        outputs = [_texture(number, group) for group in range(glsl.group_count(len(layer.bias)))]
        for group, code in enumerate(_convolve(layer, inputs)):
            yield _pass(f"layer {number}.{group}", inputs, outputs[group], cells, code, f"convolve({_HERE})")
        inputs = outputs
    code = _features(inputs) + glsl.residual(architecture)
    yield _pass("residual", inputs, RESIDUAL, enlarged, code, f"vec4(residual({_HERE}))")
    result = f"clamp(enhanced({_HERE}, {_fetch(RESIDUAL, _HERE)}.x, vec4(1.0, 0.0, 0.0, 0.0)), 0.0, 1.0)"
    yield _pass("output", [SOURCE, RESIDUAL], None, enlarged, _SOURCE_FUNCTIONS + glsl.enhanced(architecture), result)


def _texture(layer_number: int, group: int) -> str:
    """Layers take turns with two sets of names."""
    return f"UPREZ_{'AB'[layer_number % 2]}{group}"


def _pass(label: str, binds: Sequence[str], save: str | None, size: str, code: str, result: str) -> tuple[str, str]:
    """Its directives and its code. `size` is what to do to a side of the luma, in mpv's reverse Polish notation."""
    directives = [f"DESC uprez {label}", "HOOK LUMA", *(f"BIND {name}" for name in binds)]
    directives += [f"SAVE {save}", "COMPONENTS 4"] if save else []
    directives += [f"WIDTH LUMA.w {size}", f"HEIGHT LUMA.h {size}"]
    return "".join(f"//!{line}\n" for line in directives), f"{code}vec4 hook() {{ return {result}; }}\n"


def _fetch(texture: str, cell: str) -> str:
    return f"{texture}_tex((vec2({cell}) + 0.5) * {texture}_pt)"


def _mat4(values: Iterable[float]) -> str:
    return f"mat4({', '.join(f'{value:.7g}' for value in values)})"


def _convolve(layer: Convolution, inputs: Sequence[str]) -> Iterator[str]:
    """The code for each output group."""
    taps = product(range(layer.size), repeat=2)
    texels = [_fetch(texture, f"cell + ivec2({x}, {y})") for y, x in taps for texture in inputs]
    for weights, terms in zip(glsl.matrices(layer), glsl.activation_matrices(layer), strict=True):
        pairs = zip(weights.reshape(len(texels), -1), texels, strict=True)
        products = "".join(f"    sum += {_mat4(matrix)} * {texel};\n" for matrix, texel in pairs)
        body = f"    vec4 sum = vec4(0.0);\n{products}    return activate(sum, {_mat4(terms)});\n"
        yield f"{glsl.activate(layer)}vec4 convolve(ivec2 cell) {{\n{body}}}\n"


def _features(inputs: Sequence[str]) -> str:
    cases = (f"    if (group == {group}) return {_fetch(name, 'cell')};\n" for group, name in enumerate(inputs))
    return f"vec4 features(int group, ivec2 cell) {{\n{''.join(cases)}    return vec4(0.0);\n}}\n"
