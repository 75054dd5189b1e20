"""The cache on disk saves time, and has no other effect."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rkfd
from rkfd.adapters import cache
from rkfd.adapters.chooser import PmlChooser, PmlRequest
from rkfd.adapters.reading import RunReading

TIME = {"step": 0.002, "duration": 0.4, "source": {"ricker": 10}, "sources": [[30, 50]]}
CONFIG = {"h": 10, "box": {"velocity": 1500, "shape": [18, 18]}, "time": TIME, "solver": "deepwave"}


@pytest.fixture(autouse=True)
def place(monkeypatch):
    monkeypatch.setenv("RKFD_CACHE", "kept")
    return Path("kept")


def outcome():
    problem = rkfd.load_config(CONFIG)
    problem = replace(problem, cells={side.name: 4 for side in problem.open_sides})
    seen = RunReading(problem, lambda side, n: problem.solver.own.rule(problem, side, n, 0.1))
    run = PmlChooser(PmlRequest()).run_for(seen)
    return run.error, run.own_error, run.refitted, run.result.sides["top"].node.a.tolist()


def recalled(fact, size=1):
    return cache.DiskCache().recall([fact], lambda: {"values": np.full(size, fact)})["values"]


def test_a_result_is_the_same_with_and_without_it(place, monkeypatch):
    first = outcome()
    with monkeypatch.context() as patch:  # so that nothing can be computed again
        patch.setattr("rkfd.layered.pencil.zgbsv", None)
        assert outcome() == first
    monkeypatch.setenv("RKFD_CACHE", "off")
    assert (outcome(), os.listdir()) == (first, ["kept"])
    assert all(dict(np.load(path, allow_pickle=False)) for path in place.iterdir())


@pytest.mark.parametrize("damage", ["cut", "bit", "empty", "swapped", "pickle"])
def test_a_damaged_file_is_computed_again(place, damage):
    recalled(1, 99)
    (path,) = place.iterdir()
    recalled(2, 99)
    data, (other,) = path.read_bytes(), set(place.iterdir()) - {path}
    middle = len(data) // 2
    path.write_bytes(
        {
            "cut": data[:middle],
            "bit": data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :],
            "empty": b"",
            "swapped": other.read_bytes(),
            "pickle": b"\x80\x04K\x01.",
        }[damage]
    )
    assert recalled(1, 99).tolist() == [1] * 99


def test_a_folder_that_cannot_be_written_fails_nothing(place):
    place.write_text("a file is in the way")
    assert (recalled(3).tolist(), place.read_text()) == ([3], "a file is in the way")


def test_it_keeps_to_its_size_and_removes_only_its_own_files(place, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 100_000)
    place.mkdir()
    (place / "mine.npz").write_bytes(bytes(200_000))
    for fact in range(30):
        recalled(fact, 1000)
    sizes = {path.name: path.stat().st_size for path in place.iterdir()}
    assert (sizes.pop("mine.npz"), 50_000 < sum(sizes.values()) <= 100_000) == (200_000, True)


def test_many_may_use_it_at_once():
    facts = [fact % 3 for fact in range(60)]
    with ThreadPoolExecutor(8) as pool:
        assert [x.mean() for x in pool.map(lambda fact: recalled(fact, 20_000), facts)] == facts
