"""What only a real process shows: signals, pipes and imports."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from seirjax.results import replacing
from tests.cli.support import contents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# Like a compile or a sampler run, this one call does not come back to Python. It would take many minutes.
STUCK = """
import hashlib, sys, types
from seirjax.cli import main

def stuck(*_, **__):
    print("stuck", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

sys.modules["seirjax.cases"] = types.SimpleNamespace(read_cases=stuck, cases_to_csv=None)
sys.modules["seirjax.report.explorer"] = types.SimpleNamespace(explorer_page=stuck)
main()
"""


def stopped(number, *arguments):
    """The status and standard error of a command that gets a signal while it is stuck."""
    command = [sys.executable, "-c", STUCK, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "stuck\n"
            process.send_signal(number)
            return process.wait(30), process.stderr.read()
        finally:
            process.kill()


def test_ctrl_c_ends_a_command_that_has_nothing_to_tidy():
    assert stopped(signal.SIGINT, "read", "cases.csv") == (-signal.SIGINT, "")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_in_a_computation_leaves_the_earlier_result_and_nothing_else(tmp_path, number):
    with replacing(tmp_path / "out") as staging:
        (staging / "explore.html").write_text("earlier")
    before = contents(tmp_path)
    assert stopped(number, "explore", "--out", tmp_path / "out") == (128 + number, "")
    assert contents(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_help_imports_nothing_heavy_and_read_imports_no_jax(tmp_path):
    script = """
import contextlib, sys
from seirjax.cli import main
for sys.argv[1:], absent in [(["--help"], "numpy"), (["run", "--help"], "numpy"), (["read", "-"], "jax")]:
    with contextlib.suppress(SystemExit):
        main()
    assert absent not in sys.modules, sys.argv
"""
    table = "date,cumulative\n2020-03-01,4\n2020-03-02,9\n"
    done = subprocess.run([sys.executable, "-c", script], input=table, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("date,new,cumulative\n2020-03-01,4,4\n2020-03-02,5,9\n")


def test_a_reader_that_leaves_early_costs_no_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "seirjax", "what-if", "tests/format_1/result", "--out", tmp_path / "out"]
    done = subprocess.run(command, stdout=writer, stderr=writer, cwd=Path(__file__).parents[2], check=False)
    os.close(writer)
    assert done.returncode == 0
    assert "a week earlier" in (tmp_path / "out/what_if.csv").read_text()


def test_a_closed_pipe_and_an_ascii_terminal_give_no_traceback(tmp_path):
    (tmp_path / "cases.csv").write_text("Datum,Neue Fälle\n2020-03-01,4\n", encoding="utf-8")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "seirjax", "read", tmp_path / "cases.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONUNBUFFERED": ""}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, env=environment, check=False)
    os.close(writer)
    assert done.stderr.startswith('Read "Neue F?lle"')
    assert done.stderr.count("\n") == 1
