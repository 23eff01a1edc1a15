"""Every script in experiments/ runs, at its small size and in this process, so that none can rot."""

import ast
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "experiments").glob("*.py"))

# What a script must print even with --small: values from the papers, or from an independent SciPy solution.
PRINTS = {
    "france_growth": ["0.3089", "0.2252", "4.92"],
}

each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


@each_script
def test_experiment_prints_its_numbers_and_writes_only_to_out(script, tmp_path, monkeypatch, capsys):
    out = tmp_path / "new" / "folder"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--small", "--out", str(out)])
    try:
        with plt.rc_context():
            runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")

    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    if script.stem in PRINTS:
        assert not re.search(r"\bnan\b", printed, re.IGNORECASE)
        assert [value for value in PRINTS[script.stem] if value not in printed] == []
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert written
    assert all(path.is_relative_to(out) and path.stat().st_size for path in written)
    assert all(plt.imread(path).std() > 0 for path in written if path.suffix == ".png")


@each_script
def test_experiment_uses_no_private_name(script):
    nodes = list(ast.walk(ast.parse(script.read_text(encoding="utf-8"))))
    names = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    names += [node.name for node in nodes if isinstance(node, ast.alias)]
    assert [name for name in names if re.match(r"_[^_]", name)] == []


def test_every_script_with_expected_values_exists():
    assert PRINTS.keys() <= {script.stem for script in SCRIPTS}
