"""Whatever the owner does, and wherever a command is killed, no private video gets out and no title is lost."""

import contextlib
import hashlib
import itertools
import os
import shutil
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from footage import write_clip
from uprez import Library, PackageSettings, UprezError, package, write_site
from uprez_content.packaging import packager
from uprez_content.packaging.folder import FolderJob
from uprez_content.system.workers import Workers
from uprez_server.view import Holdings, View

SMALL = PackageSettings([36], hints=False)
VIDEOS = 5
NAMES = st.sampled_from(["a", "b", "C", "C/a", "C/b", "D/a", "a/b"])
PLACES = st.builds("{}{}".format, NAMES, st.sampled_from([".mp4", ".mkv"]))
ANY = st.integers(0, 9)
KILLS = st.none() | st.integers(0, 7)
"""How many renames a command gets to make."""


def video_in(folder):
    return frozenset(path.name for path in Path(folder).glob("*/*.m4s"))


def run(command, kill_after):
    """In a process of its own if it is to be killed, so that nothing is tidied up."""
    if kill_after is None:
        with contextlib.suppress(UprezError):
            command()
    elif child := os.fork():
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0
    else:
        renames = itertools.count()
        sys.addaudithook(lambda event, _: event == "os.rename" and next(renames) == kill_after and os._exit(0))
        try:
            run(command, None)
            os._exit(0)
        finally:
            os._exit(1)


class Owner(RuleBasedStateMachine):
    def __init__(self, videos):
        super().__init__()
        self.root, self.unused = Path(tempfile.mkdtemp()), list(videos)
        self.library = Library(self.root / "library")
        self.private, self.published, self.links = set(), set(), []

    def teardown(self):
        shutil.rmtree(self.root)

    def source(self, which):
        sources = sorted(path for path in (self.root / "in").rglob("*") if path.is_file())
        return sources[which % len(sources)]

    def name(self, which):
        titles = [title.name for title in self.library.titles()]
        names = titles + sorted({name.rpartition("/")[0] for name in titles} - {""})
        return names[which % len(names)] if names else "none"

    def videos(self, name):
        return {video_in(title.folder) for title in self.library.titles() if f"{title.name}/".startswith(f"{name}/")}

    @initialize(first=PLACES, second=PLACES)
    def begin(self, first, second):
        self.add_source(first)
        self.add_source(second)
        self.package_folder(None)
        self.set_private(0, True, None)
        self.share(0)
        write_site(self.library.root, self.root / "site")

    @rule(place=PLACES)
    def add_source(self, place):
        if self.unused and not (path := self.root / "in" / place).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(self.unused.pop(), path)

    @rule(which=ANY, place=PLACES, copies=st.booleans(), kill=KILLS)
    def move_source(self, which, place, copies, kill):
        if not (path := self.root / "in" / place).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copy if copies else shutil.move)(self.source(which), path)
        self.package_folder(kill)

    @rule(kill=KILLS)
    def package_folder(self, kill):
        def command():
            outcomes = list(FolderJob(self.root / "in", self.library, SMALL, Workers()).run())
            assert [each.error for each in outcomes if each.error] == []

        run(command, kill)

    @rule(which=ANY, name=NAMES, kill=KILLS)
    def replace_title(self, which, name, kill):
        self.published -= {video_in(title.folder) for title in [self.library.find(name)] if title}
        run(lambda: package(self.source(which), self.library.root, name, replace(SMALL, force=True)), kill)

    @rule(which=ANY, private=st.booleans(), kill=KILLS)
    def set_private(self, which, private, kill):
        name = self.name(which)
        self.private -= set() if private else self.videos(name)
        run(lambda: self.library.set_private(name, private), kill)

    @rule(which=ANY, new=NAMES, kill=KILLS)
    def rename(self, which, new, kill):
        run(lambda: self.library.rename(self.name(which), new), kill)

    @rule(which=ANY, kill=KILLS)
    def remove(self, which, kill):
        run(lambda: self.library.remove(self.name(which)), kill)

    @rule(which=ANY, kill=KILLS)
    def restore(self, which, kill):
        if removed := self.library.removed():
            run(lambda: self.library.restore(removed[which % len(removed)].name), kill)

    @rule(which=ANY)
    def share(self, which):
        if self.library.find(name := self.name(which)):
            self.links.append(self.library.share(name)[0])

    @invariant()
    def private_stays_private_and_nothing_is_lost(self):
        view, titles = View(Holdings(self.library.root)), self.library.titles()
        segments = (path.relative_to(self.library.root) for path in self.library.root.rglob("*.m4s"))
        reachable = {path.name for path in segments if view.find(str(path))}
        assert not any(video & reachable for video in self.private)
        assert len({title.name for title in titles}) == len(titles)
        assert not any(title.is_damaged for title in titles)
        present = {video_in(title.folder) for title in titles + self.library.removed()}
        assert self.published <= present
        self.published = present
        self.private |= {video for each in titles if each.private and not (video := video_in(each.folder)) & reachable}

    @invariant()
    def public_copy_holds_what_is_public(self):
        write_site(self.library.root, self.root / "site")
        public = {each for title in self.library.titles() if not title.private for each in video_in(title.folder)}
        assert {path.name for path in (self.root / "site").rglob("*.m4s")} == public

    @invariant()
    def links_open_their_own_titles(self):
        names = {title.record.id: title.name for title in self.library.titles()}
        for link in self.links:
            stored = self.library.link_files.find(link.digest)
            assert self.library.target_of(stored, self.library.ledger()) == names.get(link.target_id)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_no_private_video_gets_out_and_no_title_is_lost(tmp_path, monkeypatch):
    videos = [write_clip(tmp_path / f"{seed}.mp4", 2, (64, 36), seed=seed) for seed in range(VIDEOS)]
    titles = {
        hashlib.sha256(each.read_bytes()).hexdigest(): package(each, tmp_path / "made", None, SMALL) for each in videos
    }
    info = packager.checked_video(videos[0], SMALL)

    def encoded_before(info, source, *_):
        return contextlib.nullcontext(
            partial(shutil.copytree, titles[source.sha256], dirs_exist_ok=True, ignore=hidden)
        )

    hidden = shutil.ignore_patterns(".*")
    monkeypatch.setattr(packager, "encoded_title", encoded_before)
    monkeypatch.setattr(packager, "checked_video", lambda video, _: replace(info, path=video))
    monkeypatch.setattr(os, "fsync", lambda _: None)
    run_state_machine_as_test(
        lambda: Owner(videos), settings=settings(max_examples=15, phases=[Phase.generate], stateful_step_count=15)
    )
