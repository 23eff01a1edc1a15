import json
import os
import subprocess
import sys

import pytest

from seirjax.runtime.configure import with_fast_flags


def settings_after(code, **environment):
    """The devices, precision, cache folder and XLA flags of a new process that has run `code`."""
    report = (
        "jax.device_count(), jax.config.jax_enable_x64, jax.config.jax_compilation_cache_dir, os.getenv('XLA_FLAGS')"
    )
    script = f"import json, os, jax, seirjax as sj; {code}; print(json.dumps([{report}]))"
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
    plain |= {"JAX_PLATFORMS": "cpu"}
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=plain | environment))


def test_the_users_own_devices_flags_and_cache_folder_are_kept(tmp_path):
    mine = "--xla_force_host_platform_device_count=3"
    *settings, flags = settings_after("sj.configure()", XLA_FLAGS=mine, JAX_COMPILATION_CACHE_DIR=str(tmp_path))
    assert settings == [3, True, str(tmp_path)]
    assert flags.startswith(f"{mine} --xla_")


def test_a_late_call_sets_only_what_can_still_change(tmp_path):
    devices, x64, cache, flags = settings_after("jax.devices(); sj.configure()", SEIRJAX_CACHE=str(tmp_path))
    assert (devices, x64, flags) == (1, True, None)
    assert cache.startswith(str(tmp_path))


@pytest.mark.parametrize("theirs", ["", "--xla_cpu_prefer_vector_width=128", '--xla_backend_extra_options="a=1"'])
def test_flags_are_added_once_and_replace_none(theirs):
    flags = with_fast_flags(theirs)
    assert with_fast_flags(flags) == flags
    assert [flags.count(name) for name in ("extra_options", "small_while_loop", "vector_width")] == [1, 1, 1]
    assert theirs.rpartition("=")[2] in flags
