import json
import sys

import pytest

from uprez_content.system import installation
from uprez_content.system.errors import MissingExtraError, require_extra

FROM_GIT = {"url": "https://git.example/u", "vcs_info": {"vcs": "git", "requested_revision": "1"}}
RECEIPT = '[tool]\nrequirements = [{ name = "uprez", extras = ["lpips"] }]'


@pytest.mark.parametrize(
    ("files", "installer", "origin", "advice"),
    [
        (
            {"uv-receipt.toml": RECEIPT},
            "uv",
            FROM_GIT,
            "uv tool install --force 'uprez[cluster,lpips] @ git+https://git.example/u@1'",
        ),
        (
            {"pipx_metadata.json": "{}"},
            "pip",
            {"url": "file:///u.whl"},
            "pipx install --force 'uprez[cluster] @ file:///u.whl'",
        ),
        ({}, "uv\n", None, "uv pip install --python /env/python 'uprez[cluster]'"),
        ({}, "pip\n", FROM_GIT, "/env/python -m pip install 'uprez[cluster]'"),
    ],
)
def test_advice_fits_the_installation(tmp_path, monkeypatch, files, installer, origin, advice):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(sys, "executable", "/env/python")
    records = {"INSTALLER": installer, "direct_url.json": origin and json.dumps(origin)}
    monkeypatch.setattr(installation, "_record", records.get)
    with pytest.raises(MissingExtraError) as caught:
        require_extra("no_such_module", "cluster", "--cluster")
    assert str(caught.value).endswith(f"run: {advice}")
