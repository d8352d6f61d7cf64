"""What `--model` may name."""

from functools import lru_cache
from pathlib import Path

from uprez_content.networks.catalog import load_model
from uprez_content.networks.file import Model
from uprez_content.networks.run.user_model import SUFFIX as ONNX_SUFFIX
from uprez_content.networks.run.user_model import UserModel
from uprez_content.networks.sr_architecture import FSRCNN
from uprez_content.upscale.cost import Cost, stated_cost

AnyModel = Model | UserModel


def load_any_model(name: str) -> AnyModel:
    """A built-in model, a model file or an ONNX file. A file's model is named by its absolute path."""
    path = Path(name)
    if path.suffix.lower() != ONNX_SUFFIX or not path.is_file():
        return load_model(name)
    status = path.stat()
    return _load_onnx(path.absolute(), (status.st_mtime_ns, status.st_size))


@lru_cache(8)
def _load_onnx(path: Path, version: tuple[int, int]) -> UserModel:
    """Probing takes time, and a sweep asks for the same file in every run."""
    return UserModel.load(path, str(path))


def stated_model_cost(model: AnyModel, sr_fps: float) -> Cost:
    """On a CPU where FSRCNN does `sr_fps` frames a second at 144p."""
    if isinstance(model, Model):
        return stated_cost(model.architecture, sr_fps)
    fsrcnn = stated_cost(FSRCNN, sr_fps)
    return Cost(
        fsrcnn.network_s * model.architecture.macs_per_pixel / FSRCNN.macs_per_pixel,
        fsrcnn.overhead_s * (model.architecture.scale / FSRCNN.scale) ** 2,
    )
