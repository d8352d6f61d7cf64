import os
import subprocess
import sys
import time

import pytest

from uprez_content.system.atomic import atomic_file, put_in_place, sync_folder, write_bytes
from uprez_content.system.partials import partial_folder


def is_ours(path):
    return path.read_bytes().startswith(b"ours")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_other_peoples_files_are_set_aside_under_free_numbers(tmp_path, caplog):
    (tmp_path / "out.1.mp4").write_bytes(b"taken")
    (tmp_path / "out.mp4").write_bytes(b"wedding")
    write_bytes(tmp_path / "out.mp4", b"ours", is_ours=is_ours)
    assert contents(tmp_path) == {"out.mp4": b"ours", "out.1.mp4": b"taken", "out.2.mp4": b"wedding"}
    assert "out.2.mp4" in caplog.text


@pytest.mark.parametrize(("earlier", "force"), [(b"", False), (b"ours, old", False), (b"wedding", True)])
def test_empty_own_and_forced_files_are_replaced_without_a_word(tmp_path, caplog, earlier, force):
    (tmp_path / "out.mp4").write_bytes(earlier)
    write_bytes(tmp_path / "out.mp4", b"ours", is_ours=is_ours, force=force)
    assert (contents(tmp_path), caplog.text) == ({"out.mp4": b"ours"}, "")


def test_longest_name_can_be_set_aside(tmp_path):
    (path := tmp_path / ("x" * 251 + ".mp4")).write_bytes(b"wedding")
    write_bytes(path, b"ours", is_ours=is_ours)
    assert sorted(contents(tmp_path).values()) == [b"ours", b"wedding"]


def test_failed_write_moves_nothing(tmp_path):
    (tmp_path / "out.mp4").write_bytes(b"wedding")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "out.mp4", is_ours=is_ours) as partial:
        partial.write_bytes(b"half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"out.mp4": b"wedding"}


def test_files_are_synced_before_they_are_published(tmp_path, monkeypatch):
    synced = {}
    monkeypatch.setattr(os, "fsync", lambda handle: synced.update({os.fstat(handle).st_ino: names(tmp_path)}))
    write_bytes(tmp_path / "file", b"data")
    with partial_folder(tmp_path) as partial:
        (partial / "rung").mkdir()
        (partial / "rung/segment").write_bytes(b"data")
        sync_folder(partial)
        put_in_place(partial, tmp_path / "title")
    assert "file" not in synced[(tmp_path / "file").stat().st_ino]
    for name in ("title", "title/rung", "title/rung/segment"):
        assert "title" not in synced[(tmp_path / name).stat().st_ino]
    assert "title" in synced[tmp_path.stat().st_ino]


def test_next_write_clears_a_killed_process_s_partial_file_but_not_a_live_one(tmp_path):
    script = """if True:
        import os, pathlib, sys
        from uprez_content.system.atomic import atomic_file
        with atomic_file(pathlib.Path(sys.argv[1])) as partial:
            partial.write_bytes(b"half")
            os._exit(0)"""
    with atomic_file(tmp_path / "busy") as busy:
        busy.write_bytes(b"busy")
        subprocess.run([sys.executable, "-c", script, tmp_path / "killed"], check=True)
        assert len(names(tmp_path)) == 2
        write_bytes(tmp_path / "next", b"next")
    assert contents(tmp_path) == {"busy": b"busy", "next": b"next"}


def test_other_machines_partials_are_cleared_after_a_day(tmp_path):
    for name in ("old", "new"):
        (tmp_path / f".uprez-partial-{name}").mkdir()
        (tmp_path / f".uprez-partial-{name}.mp4").touch()
    for path in tmp_path.glob("*-old*"):
        os.utime(path, (time.time() - 90_000,) * 2)
    write_bytes(tmp_path / "next", b"next")
    assert names(tmp_path) == [".uprez-partial-new", ".uprez-partial-new.mp4", "next"]
