"""Reading back a result folder, one's own or a stranger's."""

import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import h5py
import pytest

import seirjax as sj
from seirjax import limits

KEPT = Path(__file__).parents[1] / "format_1/result"
ARRAYS = ["fit.nc", "posterior.nc", "sweep.nc", "prior_predictive.nc"]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "moved")


def edit_summary(folder, **keys):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))


def test_a_result_that_is_saved_and_loaded_is_the_same(tmp_path):
    first = sj.load_result(KEPT)
    first = dataclasses.replace(first, fit=dataclasses.replace(first.fit, disputed=("R0",), with_priors=False))
    first.save(tmp_path / "copy")
    second = sj.load_result(tmp_path / "copy/summary.json")
    assert second.summary() == first.summary()
    assert second.fit.history.tolist() == first.fit.history.tolist()
    assert second.fit.draws["q[closure]"].tolist() == first.fit.draws["q[closure]"].tolist()
    assert second.sweep.identical(first.sweep)
    assert second.prior_predictive.identical(first.prior_predictive)
    assert all(second.posterior.groups[name].identical(group) for name, group in first.posterior.groups.items())


@pytest.mark.parametrize(("r_hat", "trusted"), [(1.02, True), (1.5, False)])
def test_chains_that_disagree_are_not_called_trusted(r_hat, trusted):
    result = sj.load_result(KEPT)
    result.parameters.loc["R0", "r_hat"] = r_hat
    assert result.summary()["trusted"] is trusted


def test_a_newer_format_is_named_as_such_whatever_else_it_holds(folder):
    (folder / "summary.json").write_text('{"format": 2}')
    with pytest.raises(sj.InputError, match=r"format 2, newer .* Upgrade seirjax"):
        sj.load_result(folder)


@pytest.mark.parametrize(("name", "old", "new"), [("study.toml", "0.2", "0.3"), ("cases.csv", ",200,200", ",201,201")])
def test_estimates_are_never_paired_with_an_edited_study_or_data(folder, name, old, new):
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(sj.InputError, match="changed since"):
        sj.load_result(folder)


@pytest.mark.parametrize("name", ["summary.json", "study.toml", "cases.csv", "fit.nc", "posterior.nc"])
def test_a_missing_file_is_bad_input(folder, name):
    (folder / name).unlink()
    with pytest.raises(sj.InputError, match=name.replace(".", r"\.")):
        sj.load_result(folder)


@pytest.mark.parametrize("keys", [{"fit": 3}, {"what_if": {"a": 1}}, {"notices": [None]}, {"format": "1"}])
def test_a_summary_of_the_wrong_shape_is_bad_input(folder, keys):
    edit_summary(folder, **keys)
    with pytest.raises(sj.InputError, match="seirjax run"):
        sj.load_result(folder)


class LeavesAMark:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return self.mark.touch, ()


@pytest.mark.parametrize("name", ["summary.json", "study.toml", "cases.csv", *ARRAYS])
def test_a_pickle_in_place_of_any_file_is_refused_and_not_run(folder, tmp_path, name):
    (folder / name).write_bytes(pickle.dumps(LeavesAMark(tmp_path / "ran")))
    with pytest.raises(sj.InputError):
        sj.load_result(folder)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("how", ["link", "storage"])
def test_arrays_cannot_draw_on_files_outside_the_folder(folder, tmp_path, how):
    other = str(shutil.copy(folder / "sweep.nc", tmp_path / "other"))
    with h5py.File(folder / "sweep.nc", "a") as file:
        if how == "link":
            file["more"] = h5py.ExternalLink(other, "/")
        else:
            file.create_dataset("more", (8,), "u1", external=other)
    with pytest.raises(sj.InputError, match="refers to other files"):
        sj.load_result(folder)


@pytest.mark.parametrize("name", ARRAYS)
def test_a_small_file_of_vast_arrays_is_refused_before_they_are_loaded(folder, name):
    with h5py.File(folder / name, "a") as file:
        file.create_dataset("vast", (10**7, 10**7), "f8", chunks=True)
    with pytest.raises(sj.InputError, match=f"past the limit of {limits.RESULT_BYTES:,}"):
        sj.load_result(folder)


def test_a_summary_past_the_limit_is_not_read(folder, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    with pytest.raises(sj.InputError, match=r"summary\.json is past the limit"):
        sj.load_result(folder)
