"""Without `force`, only what one fit makes again is replaced."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from reference import ROOT

import rkfd
from rkfd.problems.guide import kind as guide
from rkfd.results.destination import Destination
from rkfd.sweeps import run as sweeps

GUIDE = {"N": 20, "h": 10, "frequency": 5, "halfspace": {"velocity": 1500}, "tol": 1e-3}
BOX = {"h": 10, "frequency": 9, "box": {"velocity": 1500, "shape": [6, 6]}, "n": 2}
DATA = ROOT / "tests/data"


@pytest.fixture
def config(write):
    return write("config.yaml", yaml.safe_dump(GUIDE))


def assert_refused(write_it, cause):
    before = Path("out.h5").read_bytes()
    with pytest.raises(rkfd.InputError, match=f"out.h5: .*{cause}.*--force"):
        write_it()
    assert Path("out.h5").read_bytes() == before


def test_a_fit_replaces_a_fit_and_not_a_sweep(run, config):
    run("fit", config)
    run("fit", config)
    rkfd.sweep(config, [4, 5], "out.h5")
    assert "a sweep of 2 frequencies" in run("fit", config, status=2).stderr
    assert_refused(lambda: rkfd.save(rkfd.fit(BOX), "out.h5"), "a sweep")
    run("fit", config, "--force")
    assert sorted(os.listdir()) == ["config.yaml", "out.h5"]


def test_a_saved_sweep_must_hold_all_of_the_earlier_one():
    longer, shorter = rkfd.sweep(GUIDE, [4, 5], "a.h5"), rkfd.sweep(GUIDE, [5], "out.h5")
    rkfd.save(longer, "out.h5")
    rkfd.save(rkfd.load_sweep("out.h5"), "out.h5")
    assert_refused(lambda: rkfd.save(shorter, "out.h5"), "a sweep")


ADDITIONS = {
    "/mine": lambda file: file.create_dataset("mine", data=[1.0]),
    "/errors/mine": lambda file: file.create_group("errors/mine"),
    "attribute author of /": lambda file: file.attrs.update(author="me"),
    "attribute mine of /errors": lambda file: file["errors"].attrs.update(mine=1.0),
    "/link": lambda file: file.update(link=h5py.SoftLink("/nowhere")),
    "edited": lambda file: file["settings"].attrs.update(remark="mine"),
}


@pytest.mark.parametrize("name", ADDITIONS)
@pytest.mark.parametrize("source", ["format_1.h5", "format_2/box.h5", "format_3/time.h5"])
def test_what_the_user_added_is_not_replaced(source, name):
    shutil.copy(DATA / source, "out.h5")
    with h5py.File("out.h5", "r+") as file:
        ADDITIONS[name](file)
    result = rkfd.fit(GUIDE)
    assert_refused(lambda: rkfd.save(result, "out.h5"), name)
    assert_refused(lambda: rkfd.sweep(GUIDE, [5], "out.h5"), name)
    rkfd.save(result, "out.h5", force=True)
    assert rkfd.load("out.h5").n == result.n


@pytest.mark.parametrize("path", sorted(DATA.glob("format_*/*.h5")), ids=lambda path: path.stem)
def test_nothing_in_an_untouched_file_is_taken_for_the_users(path):
    assert Destination(Path(shutil.copy(path, "out.h5")), force=False).earlier()


def test_a_file_that_changes_during_the_fit_is_looked_at_again():
    destination = Destination(Path("out.h5"), force=False)
    destination.check()
    rkfd.sweep(GUIDE, [4, 5], "out.h5")
    assert_refused(lambda: destination.write(rkfd.fit(GUIDE)), "a sweep")


def test_a_miss_keeps_the_good_grid_under_another_name(run, config):
    run("fit", config)
    good = Path("out.h5").read_bytes()
    missing = ("fit", config, "--tol", "1e-30", "--time-limit", "1e-9")
    assert "kept as out.previous.h5" in run(*missing, status=3).stderr
    run(*missing, status=3)
    assert Path("out.previous.h5").read_bytes() == good
    assert rkfd.load("out.h5").status == "not_reached"

    rkfd.save(rkfd.fit(BOX), "out.h5")
    with pytest.warns(rkfd.RkfdWarning, match="kept as out.previous-2.h5"):
        rkfd.save(rkfd.fit(GUIDE, tol=1e-30), "out.h5")
    assert Path("out.previous.h5").read_bytes() == good
    assert rkfd.load("out.previous-2.h5").sides


def test_a_second_sweep_adds_to_the_first(run, config, write):
    first = rkfd.sweep(config, np.linspace(0.2, 0.5, 4), "out.h5")
    second = rkfd.sweep(config, [7, 0.3], "out.h5")
    assert (second.reused, second.frequencies[0]) == (1, 7)
    for frequencies, counts in (("6, 7", [1, 1, 4]), (write("f.txt", "Hz\n6\n8\n"), [1, 1, 5])):
        done = run("sweep", config, "--frequencies", frequencies, "--json", "-j", 1)
        assert [json.loads(done.stdout)[key] for key in ("fitted", "reused", "kept")] == counts
    whole = rkfd.load_sweep("out.h5")
    assert whole.frequencies == pytest.approx([0.2, 0.3, 0.4, 0.5, 6, 7, 8])
    assert np.array_equal(whole.results[0].grid.primal, first.results[0].grid.primal)


@pytest.mark.parametrize("frequencies", [[4, 5], [6]])
@pytest.mark.parametrize("change", [{"tol": 1e-4}, {"N": 21}])
def test_a_sweep_of_another_problem_is_not_replaced(change, frequencies):
    rkfd.sweep(GUIDE, [4, 5], "out.h5")
    assert_refused(lambda: rkfd.sweep(GUIDE | change, frequencies, "out.h5"), "another problem")
    assert rkfd.sweep(GUIDE | change, frequencies, "out.h5", force=True).reused == 0
    assert rkfd.load_sweep("out.h5").frequencies.tolist() == frequencies


def test_a_sweep_of_a_box_is_extended_and_measured_on_request():
    rkfd.sweep(BOX, [9], "out.h5", verify=False)
    assert [rkfd.sweep(BOX, [9, 10], "out.h5", verify=True).reused for _ in range(2)] == [0, 2]


def test_a_failed_refit_keeps_the_stored_grid(monkeypatch):
    def failing(problem, progress, fit=guide.KIND.fit):
        return 1 / 0 if "frequency: 0.3" in problem.config else fit(problem, progress)

    problem = rkfd.load_sweep(shutil.copy(DATA / "format_1_sweep.h5", "out.h5")).results[0].problem
    monkeypatch.setattr(guide, "KIND", replace(guide.KIND, fit=failing))
    rkfd.sweep(problem, [0.2, 0.3], "out.h5")
    assert [result.status for result in rkfd.load_sweep("out.h5").results] == ["ok", "ok"]


def test_a_sweep_leaves_the_parts_of_an_interrupted_one(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(sweeps, "_as_sweep", lambda *_: 1 / 0)
        rkfd.sweep(GUIDE, [4, 5], "out.h5")
    rkfd.sweep(GUIDE, [6], "out.h5")
    assert rkfd.sweep(GUIDE, [4, 5], "out.h5").reused == 2
    assert os.listdir() == ["out.h5"]


def test_init_never_replaces_a_model_of_the_users(run, write):
    write("box.npy", "mine")
    assert "box.npy" in run("init", "box", "--force", status=2).stderr
    assert (os.listdir(), Path("box.npy").read_text()) == (["box.npy"], "mine")
