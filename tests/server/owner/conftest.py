import shutil

import pytest

from owned import owned_server
from uprez import Library
from uprez_server.owner.push import uplink, window


@pytest.fixture
def here(title, tmp_path):
    shutil.copytree(title, tmp_path / "here/Course/One")
    return Library(tmp_path / "here")


@pytest.fixture
def there(tmp_path):
    return Library(tmp_path / "there")


@pytest.fixture
def owned(there):
    with owned_server(there.root) as running:
        yield running


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(window, "LEAST_PATIENCE_S", 0.5)
    monkeypatch.setattr(uplink, "ATTEMPT_EVERY_S", 0.3)
