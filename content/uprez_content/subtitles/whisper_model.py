"""Find a Whisper model, in a folder or on the Hugging Face hub, and have it in the form that CTranslate2 runs.

OpenAI's models, and most that were tuned from them, come in the Transformers layout. CTranslate2's own converter needs
torch for that, so the weights are handed to its specification here, once, and kept in the cache.
"""

import hashlib
import json
import logging
import shutil
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from uprez_content.system.atomic import sync_folder
from uprez_content.system.errors import InputError
from uprez_content.system.partials import partial_folder
from uprez_content.system.store import cache_folder

DEFAULT_MODEL = "openai/whisper-small"
RUNNABLE, WEIGHTS = "model.bin", "model.safetensors"
KEPT = ("tokenizer.json", "preprocessor_config.json")
HUB_FILES = (RUNNABLE, WEIGHTS, "config.json", "generation_config.json", "vocabulary.*", *KEPT)
"""Neither code nor pickles are fetched."""

logger = logging.getLogger(__name__)


def runnable_folder(model: str | Path) -> Path:
    folder = Path(model) if Path(model).is_dir() else _from_hub(str(model))
    if not (folder / KEPT[0]).is_file() or not any((folder / name).is_file() for name in (RUNNABLE, WEIGHTS)):
        raise InputError(f"{model} is not a Whisper model: it needs {KEPT[0]}, and {WEIGHTS} or {RUNNABLE}")
    if (folder / RUNNABLE).is_file():
        return folder
    weights = (folder / WEIGHTS).resolve()
    stamp = f"{weights} {weights.stat().st_size} {weights.stat().st_mtime_ns}".encode(errors="replace")
    converted = cache_folder("whisper") / hashlib.sha256(stamp).hexdigest()[:24]
    if not converted.is_dir():
        with partial_folder(converted.parent) as partial:
            try:
                _convert(folder, partial)
            except OSError:
                raise
            except Exception as error:  # safetensors and tokenizers raise plain exceptions
                raise InputError(f"{model} is not a Whisper model that uprez can read: {error!r}") from error
            sync_folder(partial)
            if not converted.is_dir():  # another command may have been quicker
                partial.rename(converted)
    return converted


def _from_hub(name: str) -> Path:
    """A model that has been fetched needs no network again."""
    from huggingface_hub import snapshot_download

    for is_local in (True, False):
        try:
            folder = Path(snapshot_download(name, allow_patterns=list(HUB_FILES), local_files_only=is_local))
        except Exception as error:  # its errors have no common base, and change with its HTTP library
            if not is_local:
                cause = str(error).strip().partition("\n")[0]
                raise InputError(
                    f"{name} is no folder, and cannot be had from the Hugging Face hub: {cause}"
                ) from error
        else:
            if all((folder / each).is_file() for each in (KEPT[0], "config.json")) and any(folder.glob("model.*")):
                break
        if is_local:
            logger.info("fetching %s from the Hugging Face hub, once", name)
    return folder


def _convert(folder: Path, output: Path) -> None:
    from ctranslate2.specs import WhisperSpec
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    shape, decoding = (json.loads((folder / name).read_bytes()) for name in ("config.json", "generation_config.json"))
    layers, heads = shape["decoder_layers"], shape["decoder_attention_heads"]
    spec = WhisperSpec(shape["encoder_layers"], shape["encoder_attention_heads"], layers, heads)
    _fill(spec, {name.removeprefix("model."): each for name, each in load_file(folder / WEIGHTS).items()})
    numbers = Tokenizer.from_file(str(folder / KEPT[0])).get_vocab()
    tokens = sorted(numbers, key=numbers.__getitem__)
    spec.register_vocabulary([*tokens, *(f"<|{0.02 * at:.2f}|>" for at in range(shape["vocab_size"] - len(tokens)))])
    spec.config.suppress_ids = decoding["suppress_tokens"]
    spec.config.suppress_ids_begin = decoding["begin_suppress_tokens"]
    spec.config.lang_ids = sorted(decoding.get("lang_to_id", {}).values())
    spec.config.alignment_heads = decoding.get("alignment_heads") or [
        *product(range(layers // 2, layers), range(heads))
    ]
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(output))
    for name in KEPT:
        if (folder / name).is_file():
            shutil.copyfile(folder / name, output / name)


def _fill(spec: Any, weights: dict[str, Any]) -> None:
    def linear(target: Any, *names: str) -> None:
        """Several projections of one input are one layer. A key's has no bias."""
        matrices = [weights[f"{name}.weight"] for name in names]
        biases = [weights.get(f"{n}.bias", np.zeros(len(m), m.dtype)) for n, m in zip(names, matrices, strict=True)]
        target.weight, target.bias = np.concatenate(matrices), np.concatenate(biases)

    def norm(target: Any, name: str) -> None:
        target.gamma, target.beta = weights[f"{name}.weight"], weights[f"{name}.bias"]

    def attention(target: Any, name: str, groups: tuple[tuple[str, ...], ...]) -> None:
        norm(target.layer_norm, f"{name}_layer_norm")
        for layer, group in zip(target.linear, groups, strict=True):
            linear(layer, *(f"{name}.{each}_proj" for each in group))

    for side, stack in (("encoder", spec.encoder), ("decoder", spec.decoder)):
        stack.position_encodings.encodings = weights[f"{side}.embed_positions.weight"]
        norm(stack.layer_norm, f"{side}.layer_norm")
        for number, layer in enumerate(stack.layer):
            name = f"{side}.layers.{number}"
            attention(layer.self_attention, f"{name}.self_attn", (("q", "k", "v"), ("out",)))
            if stack is spec.decoder:
                attention(layer.attention, f"{name}.encoder_attn", (("q",), ("k", "v"), ("out",)))
            norm(layer.ffn.layer_norm, f"{name}.final_layer_norm")
            linear(layer.ffn.linear_0, f"{name}.fc1")
            linear(layer.ffn.linear_1, f"{name}.fc2")
    linear(spec.encoder.conv1, "encoder.conv1")
    linear(spec.encoder.conv2, "encoder.conv2")
    spec.decoder.embeddings.weight = weights["decoder.embed_tokens.weight"]
    spec.decoder.projection.weight = weights.get("proj_out.weight", spec.decoder.embeddings.weight)
