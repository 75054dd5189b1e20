"""The manual's size, its tables of keys and members, and the check of the output that it shows."""

import re
from dataclasses import asdict

import manual
import pytest
from test_public_api import MEMBERS

import rkfd
from rkfd.media import model_file, profile_file
from rkfd.problems import reader
from rkfd.problems.box import model_keys
from rkfd.problems.kinds import kind_of
from rkfd.problems.transient.keys import TIME_ARRAYS, TIME_KEYS
from rkfd.problems.transient.source_keys import FILE_KEYS
from rkfd.solvers.known import SOLVERS

PAGES = {path.name: path.read_text(encoding="utf-8") for path in manual.PAGES}
MODEL = {"velocity": 1500, "shape": [8, 8]}
CONFIGS = {
    "": {"N": 9, "h": 0.1, "k_inf": 5, "n": 3},
    ", for a box": {"h": 10, "frequency": 9, "box": MODEL, "n": 3},
    ", in the time domain": {
        "h": 10,
        "time": {"step": 0.003, "duration": 0.3, "source": {"ricker": 12}},
        "box": MODEL,
        "n": 2,
    },
}


def words(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]*)`", text))))


def section(page, heading):
    return PAGES[page].partition(f"## {heading}\n")[2].partition("\n##")[0]


def test_it_has_at_most_25_pages_and_the_readme_lists_them():
    pages = set(PAGES) - {"README.md"}
    assert len(pages) <= 25
    assert pages == set(re.findall(r"\(docs/([\w-]+\.md)", PAGES["README.md"]))


def test_output_that_is_only_quoted_is_checked_on_another_page():
    blocks = [block for page in manual.PAGES for block in manual.blocks_of(page)]
    quoted = [text for kind, text in blocks if kind == "console" and text.startswith("$ rkfd")]
    assert quoted
    for text in quoted:
        assert ("text", text.partition("\n")[2]) in blocks


@pytest.mark.parametrize(
    ("printed", "is_right"),
    [
        ("A grid of 14 points\n  error  3.4e-07 in 0.1 s", True),
        ("Note: more\nA grid of 14 points\nmore\nerror 2.9e-07 in 12 s", True),
        ("A grid of 15 points\n  error  3.4e-07 in 0.1 s", False),
        ("A mesh of 14 points\n  error  3.4e-07 in 0.1 s", False),
        ("A grid of 14 points\n  error  3.4e-06 in 0.1 s", False),
        ("  error  3.4e-07 in 0.1 s\nA grid of 14 points", False),
    ],
)
def test_shown_output_may_differ_only_in_times_and_last_digits(printed, is_right):
    shown = "A grid of 14 points\n...\n  error  3.4e-07 in 0.1 s"
    assert (manual.missing_line(shown, printed) is None) == is_right


def test_every_key_is_in_the_reference():
    assert {*reader.KEYS, *model_keys.KEYS} - words(PAGES["config.md"]) <= {"polarisation"}
    assert {*TIME_KEYS, *TIME_ARRAYS} <= words(section("config.md", "The time domain"))
    assert all(f"`{name}`" in section("config.md", "The time domain") for name in SOLVERS)
    assert set(model_file.KEYS) <= words(section("config.md", "Model files")) | {"file"}
    assert set(profile_file.KEYS) <= words(section("config.md", "Profile files"))
    assert set(FILE_KEYS) <= words(section("config.md", "Wavelet files"))


def test_every_public_name_is_in_the_reference():
    names = {*rkfd.__all__, *rkfd.adapters.__all__}
    assert names - words(PAGES["python.md"]) <= {"__version__"}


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
