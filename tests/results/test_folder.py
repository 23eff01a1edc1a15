import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from seirjax.errors import ComputationError, InputError
from seirjax.results import folder as folders
from seirjax.results import replacing
from seirjax.results.manifest import MANIFEST

OLD = {"summary.json": "old", "posterior.nc": "old", "figures/gone.png": "old"}
NEW = {"summary.json": "new", "cases.csv": "new", "figures/fit.png": "new"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(folder, files):
    with replacing(folder) as staging:
        fill(staging, files)


def contents(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in files.items() if not name.startswith(".seirjax")}


def leftovers(tmp_path):
    return list(tmp_path.rglob(".seirjax-*"))


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", OLD)
    return tmp_path / "out"


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_new_result_replaces_all_of_the_old(out, tmp_path, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(folders, "exchange", lambda *_: False)
    write(out, NEW)
    assert contents(out) == NEW
    assert not leftovers(tmp_path)


def test_a_failure_leaves_the_earlier_folder_untouched(out, tmp_path):
    def fail():
        with replacing(out) as staging:
            fill(staging, NEW)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert contents(out) == OLD
    assert not leftovers(tmp_path)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_named_and_leaves_the_earlier_folder_whole(out):
    def overflow():
        with replacing(out) as staging:
            fill(staging, NEW)
            Path("/dev/full").write_text("more")

    with pytest.raises(ComputationError, match="No space left"):
        overflow()
    assert contents(out) == OLD


def test_files_added_to_a_result_folder_stay(out):
    mine = {"notes.txt": "mine", "figures/slide.png": "mine"}
    fill(out, mine)
    (out / "empty").mkdir()
    write(out, NEW)
    assert contents(out) == NEW | mine
    assert (out / "empty").is_dir()


def test_a_file_added_during_the_computation_stays(out):
    with replacing(out) as staging:
        fill(staging, NEW)
        fill(out, {"notes.txt": "mine"})
    assert contents(out) == NEW | {"notes.txt": "mine"}


def test_an_edited_file_is_not_removed(out):
    fill(out, {"figures/gone.png": "retouched"})
    write(out, NEW)
    assert contents(out) == NEW | {"figures/gone.png": "retouched"}


@pytest.mark.parametrize("name", ["cases.csv", "summary.json"], ids=["added", "edited"])
def test_a_users_file_of_the_same_name_is_never_overwritten(out, name):
    fill(out, {name: "mine"})
    with pytest.raises(InputError, match=name), replacing(out, NEW):
        pytest.fail("the computing started")
    with pytest.raises(InputError, match=name):  # and where the name was not announced
        write(out, NEW)
    assert contents(out) == OLD | {name: "mine"}


def test_the_current_folder_stays_the_current_folder(out, monkeypatch):
    monkeypatch.chdir(out)
    write(Path(), NEW)
    assert Path.cwd() == out
    assert contents(Path()) == NEW


def test_a_link_to_a_folder_stays_a_link(out, tmp_path):
    (tmp_path / "latest").symlink_to(out)
    write(tmp_path / "latest", NEW)
    assert (tmp_path / "latest").is_symlink()
    assert contents(out) == NEW


def test_nothing_is_written_through_a_link_in_the_folder(tmp_path):
    for name in ("out", "pictures"):
        (tmp_path / name).mkdir()
    (tmp_path / "out/figures").symlink_to(tmp_path / "pictures")
    with pytest.raises(InputError, match="figures"):
        write(tmp_path / "out", NEW)
    assert not contents(tmp_path / "pictures")


def test_a_manifest_cannot_claim_files_outside_its_folder(out, tmp_path):
    fill(tmp_path, {"thesis.txt": "old"})
    (out / "up").symlink_to(tmp_path)
    listed = json.loads((out / MANIFEST).read_text())["sha256"]
    names = ["../thesis.txt", str(tmp_path / "thesis.txt"), "up/thesis.txt"]
    (out / MANIFEST).write_text(json.dumps({"sha256": listed | dict.fromkeys(names, listed["summary.json"])}))
    write(out, NEW)
    assert (tmp_path / "thesis.txt").read_text() == "old"


def test_a_folder_without_permission_is_refused_on_entry():
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            for out in (Path(name), Path(name, "new"), Path(name, "a/b")):
                with pytest.raises(InputError, match="Permission denied"), replacing(out):
                    pytest.fail("the computing started")
        finally:
            os.seteuid(user)


def test_a_run_that_starts_and_ends_within_another_harms_neither(out):
    with replacing(out) as staging:
        fill(staging, NEW)
        write(out, {"other.txt": "other"})
        assert contents(out) == {"other.txt": "other"}
    assert contents(out) == NEW


def test_a_commit_waits_for_whoever_is_reading_or_committing(out):
    writer = threading.Thread(target=write, args=(out, NEW))
    with folders.settled(out):
        writer.start()
        writer.join(0.3)
        assert contents(out) == OLD
    writer.join()
    assert contents(out) == NEW


KILLER = """
import itertools, json, os, signal, sys
from pathlib import Path
from seirjax.results import replacing

def write(folder, files):
    with replacing(folder) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)

old, new, mine = json.loads(sys.argv[2])
for step in itertools.count():
    out = Path(sys.argv[1], str(step), "out")
    write(out, old)
    for name, text in mine.items():
        (out / name).write_text(text)
    if not os.fork():
        changes = itertools.count()
        def die(event, _):
            if event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.chmod") and next(changes) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(die)
        write(out, new)
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
        sys.exit(status)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs fork and kill")
@pytest.mark.parametrize("mine", [{}, {"notes.txt": "mine"}], ids=["own folder", "shared folder"])
def test_a_kill_at_any_step_leaves_one_whole_result(tmp_path, mine):
    subprocess.run([sys.executable, "-c", KILLER, tmp_path, json.dumps([OLD, NEW, mine])], check=True)
    seen = []
    for out in tmp_path.glob("*/out"):
        if mine:  # a shared folder is brought up to date when seirjax next opens it
            with folders.settled(out):
                pass
        seen.append(contents(out))
        assert seen[-1] in (OLD | mine, NEW | mine)
        write(out, NEW)
        assert contents(out) == NEW | mine
        assert not leftovers(out.parent)
    assert seen.count(OLD | mine) > 1
    assert seen.count(NEW | mine) > 1
