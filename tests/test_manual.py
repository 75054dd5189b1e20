"""The manual's tables of keys and members, against the code."""

import re
from dataclasses import asdict

import pytest
from reference import ROOT
from test_public_api import MEMBERS

import rkfd
from rkfd.media import model_file, profile_file
from rkfd.problems import reader
from rkfd.problems.box import model_keys
from rkfd.problems.kinds import kind_of
from rkfd.problems.transient.keys import TIME_KEYS

PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
}
MODEL = {"velocity": 1500, "shape": [8, 8]}
CONFIGS = {
    "": {"N": 9, "h": 0.1, "k_inf": 5, "n": 3},
    ", for a box": {"h": 10, "frequency": 9, "box": MODEL, "n": 3},
    ", in time": {
        "h": 10,
        "time": {"step": 0.003, "duration": 0.3, "source": {"ricker": 12}},
        "box": MODEL,
        "n": 2,
    },
}


def words(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]*)`", text))))


def section(page, heading):
    return PAGES[page].partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def test_every_key_is_in_it():
    assert {*reader.KEYS, *model_keys.KEYS} - words("".join(PAGES.values())) <= {"polarisation"}
    assert set(TIME_KEYS) <= words(section("time.md", "Keys"))
    assert set(model_file.KEYS) <= words(section("files.md", "Models"))
    assert set(profile_file.KEYS) <= words(section("files.md", "Profiles"))
    assert set(rkfd.__all__) - words(PAGES["python.md"] + PAGES["operators.md"]) <= {"__version__"}


@pytest.mark.parametrize(
    "name", ["Result", "BoxResult", "TransientResult", "Layer", "Grid", "Problem"]
)
def test_a_table_of_members_has_them_all_and_no_others(name):
    cells = re.findall(r"(?m)^\| (`.*?) \|", section("python.md", name))
    listed = set(re.findall(r"`(\w+)", " ".join(cells))) - {name.lower()}
    assert listed == set(MEMBERS[name].split())


@pytest.mark.parametrize("kind", CONFIGS)
def test_the_json_has_the_keys_that_are_listed(kind):
    def listed(command):
        (row,) = re.findall(rf"(?m)^\| `{command}`{kind} \| (.*)", section("commands.md", "JSON"))
        return words(re.sub(r"\(.*?\)", "", row))

    result = rkfd.fit(CONFIGS[kind])
    report = kind_of(result).report
    assert set(report.document(result)) | {"output"} == listed("fit")
    assert set(report.solved(rkfd.solve(result))[1]) == listed("solve")
    assert set(asdict(rkfd.inspect(CONFIGS[kind]))) <= words(section("commands.md", "JSON"))
    assert set(report.studied(rkfd.convergence(CONFIGS[kind], 1), "")[1][0]) <= words(
        section("commands.md", "convergence")
    )
