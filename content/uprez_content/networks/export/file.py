"""Write a model in the format that a file's name asks for."""

from pathlib import Path

from uprez_content.networks.catalog import load_model
from uprez_content.networks.export import mpv
from uprez_content.networks.export.onnx_file import onnx_bytes
from uprez_content.system import onnx_graph
from uprez_content.system.atomic import refuse_other_kind, write_bytes
from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path


def export(model: str | Path, output: str | Path) -> None:
    """Write a built-in model or a model file as ONNX (`.onnx`), or as an mpv user shader (`.glsl`)."""
    path = as_path("output", output)
    suffix = path.suffix.lower()
    if suffix not in (".onnx", ".glsl"):
        raise InputError(f"cannot write {path}: the name must end in .onnx or .glsl")
    loaded = load_model(str(model))
    if suffix == ".onnx":
        refuse_other_kind(path, "a model that uprez exported", onnx_graph.MAGIC)
        write_bytes(path, onnx_bytes(loaded))
    else:
        refuse_other_kind(path, "a shader that uprez exported", mpv.MAGIC)
        write_bytes(path, mpv.mpv_shader(loaded).encode())
