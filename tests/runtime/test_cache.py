import os
import stat
import subprocess
import sys

import pytest

from seirjax.runtime.cache import private_cache

SCRIPT = """
import jax, seirjax
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
seirjax.configure()
print(jax.jit(lambda x: 6 * x)(7.0), any(event.endswith("cache_hits") for event in events))
"""


@pytest.fixture
def base(tmp_path, monkeypatch):
    monkeypatch.setenv("SEIRJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    return tmp_path / "cache"


def came_from_the_cache():
    """Computes in a new process, which must give the right answer and no complaint."""
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    answer, hit = done.stdout.split()
    assert answer == "42.0"
    return hit == "True"


def test_a_second_run_finds_its_code_and_a_damaged_or_read_only_cache_only_costs_time(base):
    assert not came_from_the_cache()
    assert came_from_the_cache()
    for entry in private_cache().iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert not came_from_the_cache()

    # Root ignores the folder's mode, so each entry also becomes a link that can be neither read nor written.
    for entry in list(private_cache().iterdir()):
        entry.unlink()
        entry.symlink_to(base / "absent" / "entry")
    private_cache().chmod(0o500)
    assert not came_from_the_cache()


def test_a_cache_that_cannot_be_made_only_costs_time(base):
    base.write_text("a file")
    assert not came_from_the_cache()
    assert base.read_text() == "a file"


def test_the_cache_is_its_users_alone_whatever_the_umask(base):
    before = os.umask(0)
    try:
        folder = private_cache()
    finally:
        os.umask(before)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    folder.chmod(0o755)
    assert stat.S_IMODE(private_cache().stat().st_mode) == 0o700


def test_a_shared_base_keeps_its_mode(base):
    base.mkdir()
    base.chmod(0o1777)
    assert private_cache().parent == base
    assert stat.S_IMODE(base.stat().st_mode) == 0o1777


@pytest.mark.parametrize("fault", ["writable by others", "replaceable by others", "a link", "another user's"])
def test_a_cache_that_someone_else_could_have_filled_is_not_used(fault, base, monkeypatch):
    folder = private_cache()
    if fault == "a link":
        folder.symlink_to(folder.rename(base / "elsewhere"))
    elif fault == "another user's":
        stranger = os.getuid() + 1
        folder.rename(base / f"compiled-{stranger}")
        monkeypatch.setattr(os, "getuid", lambda: stranger)
    else:
        (folder if fault == "writable by others" else base).chmod(0o777)
    assert private_cache() is None


def test_the_default_place_follows_xdg(tmp_path, monkeypatch):
    monkeypatch.delenv("SEIRJAX_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert private_cache().parent == tmp_path / "seirjax"
