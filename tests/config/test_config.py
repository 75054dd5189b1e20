import numpy as np
import pytest
from reference import CONFIGS

import rkfd
from rkfd.results.result_file import fingerprint

CLEAN = """\
# Schicht, 5 µm
N: 100
h: 1/150
k_inf: 15
layers:
  - {thickness: 0.5, c: -400}
  - thickness: 0.5
    c: 125
tol: 1e-6
"""
RETYPED = [
    ("1e-6", "1.0d-6"), ("1e-6", "1.0D-06"), ("1e-6", "1E-6"), ("1e-6", ".000001"), ("1e-6", "1e−6"),
    ("15\n", '"15"\n'), ("15\n", "'15'\n"), ("15\n", "“15”\n"), ("15\n", "+15.\n"), ("15\n", "15+0j\n"),
    ("15\n", "(15 + 0i)\n"), ("100", "1e2"), ("100", "0100"), ("100", "100.0"), ("100", "[100]"),
    ("-400", "−400"), ("-400", "–400"), ("-400", "-4e2"), ("-400", "-4_00"),
    ("N: ", "N:\u00a0"), ("  - t", "\u00a0\u00a0- t"), ("15\n", "15\u202f\n"), ("  - ", "  – "),
    ("k_inf", "K_inf"), ("tol", "TOL"), ("thickness", "Thickness"), ("1/150", "1 / 150"),
    (": ", ":\t"), ("\n", "\r\n"), ("\n", "\r"), ("\n", " \t\n"), ("\n", "\n\n"), ("N:", "---\nN:"),
    ("tol: 1e-6\n", ""), ("1e-6\n", "1e-6\n\x1a"), ("1e-6\n", "1e-6\n---\n"), ("thickness: 0.5,", "points: 75,"),
    ("c: -400", "k: 25"), ("0.5, c: -400}\n  - thickness: 0.5", "&t 0.5, c: -400}\n  - thickness: *t"),
    ("{thickness: 0.5, c: -400}\n  - thickness: 0.5", "&a {thickness: 0.5, c: -400}\n  - <<: *a"),
    ("{thickness: 0.5, c: -400}", "{repeat: 3, layers: [{points: 25, c: -400}]}"),
]  # fmt: skip
ENCODINGS = [
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "cp850",
    "mac-roman",
]


@pytest.mark.parametrize(
    "data",
    [CLEAN.replace(*change).encode() for change in RETYPED]
    + [CLEAN.encode(name) for name in ENCODINGS],
    ids=[ascii(new) for _, new in RETYPED] + ENCODINGS,
)
def test_a_retyped_config_is_the_same_problem(data, write):
    assert data != CLEAN.encode()
    found, clean = (rkfd.load_config(write("c.yaml", content)) for content in (data, CLEAN))
    assert fingerprint(found) == fingerprint(clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k_inf", "kinf", "line 4: kinf: unknown key. Did you mean `k_inf`"),
        ("tol", "[/red]", "line 9: a key must be a word|not valid YAML"),
        ("tol", '"[/red]"', r"line 9: \[/red\]: unknown key"),
        ("tol: 1e-6", "h: 1", r"line 9: h: this key is repeated \(first on line 3\)"),
        ("tol: 1e-6", "K_INF: 1", "line 9: K_INF: this key is repeated"),
        ("tol: 1e-6", "tol: 1e-6\nn: 5", r"line 10: n: conflicts with `tol` \(line 9\)"),
        ("tol: 1e-6", "c: [1]", "line 9: c: conflicts with `layers`"),
        ("tol: 1e-6", "frequency: 1", "conflicts with `k_inf`"),
        ("tol: 1e-6", "training: random", "goes with `objective: l2`"),
        ("tol: 1e-6", "seed: 1", "goes with `training: random`"),
        ("tol: 1e-6", "objective: l2\ntraining: {point: 100}", "training.point: .* from 0 to 99"),
        ("tol: 1e-6", "boundary: periodic-neumann", "not known"),
        ("tol: 1e-6", "boundary: [neumann, neumann]", "one per axis"),
        ("tol: 1e-6", "time_convention: plus", "not known"),
        ("tol: 1e-6", "n: 401", "past the limit"),
        ("1e-6", "2", "below 1"),
        ("1e-6", "", "has no value"),
        ("15\n", "yes\n", "line 4: k_inf: 'yes' is a yes/no word"),
        ("15\n", ".nan\n", "not finite"),
        ("15\n", "1e999\n", "too large"),
        ("15\n", "-15\n", "negative"),
        ("15\n", "1,5\n", "decimal comma"),
        ("15\n", "10²\n", "not a number"),
        ("15\n", "2*pi\n", "formula"),
        ("15\n", "15 Hz\n", "has a unit"),
        ("15\n", "!!python/name:os.system x\n", "tags are not read"),
        ("1/150", "1:100", "has a colon"),
        ("1/150", "1/0", "divides by zero"),
        ("1/150", "0", "not positive"),
        ("1/150", "1+2j", "complex"),
        ("1/150", "1e-12", "past the limit"),
        ("100", "100.5", "not a whole number"),
        ("100", "0x64", "not decimal"),
        ("100", "[1e5, 1e5]", "past the limit"),
        ("100", "[2, 2, 2]", "or two"),
        ("N: 100", "", "`N` is missing"),
        ("k_inf: 15", "", "`k_inf` is missing"),
        ("h: 1/150", "", "`h` is missing"),
        ("h: 1/150", "h:1/150", "space after"),
        ("0.5, c", "0,5, c", r"line 6: layers\[0\].5: a decimal comma"),
        ("c: -400", "c:-400", "space after the colon"),
        ("c: -400", "velocity: 3", "need `frequency`"),
        ("c: -400", "c: -400, k: 3", "conflicts"),
        ("  - {", "\t- {", "line 6: a tab"),
        ("-400}", "-400", "not valid YAML"),
        ("1e-6\n", "1e-6\n---\nN: 3", "second YAML document"),
    ],
)
def test_refusals(old, new, message, write):
    with pytest.raises(rkfd.InputError, match=f"^c.yaml.*({message})"):
        rkfd.load_config(write("c.yaml", CLEAN.replace(old, new)))


def test_decimal_commas_in_a_list_are_named(write):
    with pytest.raises(rkfd.InputError, match="decimal commas"):
        rkfd.load_config(write("c.yaml", "N: 5\nh: 1\nk_inf: 1\nc: [-0,5, 1,25]"))


@pytest.mark.parametrize(
    "text",
    [
        "-0.5\n1.25\n30\n", "\ufeff-0.5\r\n1.25\r\n\r\n30", "-0.5, 1.25, 30", "-0.5,1.25,30", "-.5\t1.25\t3e1",
        "-0,5;1,25;30", "-0,5\n1,25\n30\n", "-0,5 1,25 30", "offsets\n−0.5\n1.25\n3.0d1\n", "[-1/2, 1.25, 30]",
        '# c\n"-0.5",\n"1.25",\n"30",\n', "(-0.5+0j)\n(1.25+0j)\n(30+0j)\n",
        'c,note\n-0.5,checked\n1.25,\n30,"slow, thin"', "c;note\n-0,5;top\n1,25;\n30;base",
        ",c\n0,-0.5\n1,1.25\n2,30.0\n", '"","x"\n"1",-0.5\n"2",1.25\n"3",30\n', ",0\n0,-0.5\n1,1.25\n2,30.0\n",
        "Offsets, run 3\n-0,5\n1,25\n30", "name\tc\ntop\t-0.5\nmiddle\t1.25\nbase\t30",
    ],
)  # fmt: skip
def test_a_list_in_a_file(text, write):
    base = {"N": 5, "h": 1, "k_inf": 1}
    assert fingerprint(rkfd.load_config(base, c=write("c.txt", text))) == fingerprint(
        rkfd.load_config(base, c_j=[-0.5, 1.25, 30])
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 4", "several columns"),
        ("0.5,1.5\n2.5,3", "several columns"),
        ("re,im\n0.5,1.5\n2.5,3", "several columns"),
        ("re,im\n5,15\n25,3", "several columns"),
        ("c,note\n0.5,a\n,b\n1.5,c", "line 3"),
        ("nan\n1", "not finite"),
        ("1\nx\n2", "line 2"),
        ("1,500\n2,500", "thousands"),
        ("(400.5)\n1", "in brackets"),
        ("#DIV/0!\n1", "error value"),
        ("c\nabout 4\n1", "line 2"),
        ('c\n1\n""\n2', "line 3: the cell is empty"),
        ("", "no numbers"),
    ],
)
def test_a_bad_list_in_a_file(text, message, write):
    with pytest.raises(rkfd.InputError, match=f"c: c.txt.*{message}"):
        rkfd.load_config({"N": 5, "h": 1, "k_inf": 1, "c": write("c.txt", text)})


def test_files_are_relative_to_the_config(folder, write):
    (folder / "sub").mkdir()
    np.save("sub/values.npy", [1, 4 + 1j])
    write("sub/v.txt", "1\n2")
    config = write(
        "sub/c.yaml",
        "operator: {eigenvalues: values.npy}\nh: 1\nobjective: l2\ntraining: {file: v.txt}",
    )
    assert rkfd.fit(config).problem.eigenvalues().tolist() == [1, 4 + 1j]


def example(path):
    is_in_time = "\ntime:" in path.read_text(encoding="utf-8")
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * is_in_time)


@pytest.mark.parametrize("path", [example(path) for path in sorted(CONFIGS.glob("*.yaml"))])
def test_each_example_fits_and_its_resolved_config_reads_back(path, write):
    result = rkfd.fit(path, verify=False if path.stem == "strip" else None)  # 3-D: half a minute
    assert result.status == "ok"
    assert fingerprint(rkfd.load_config(write("again.yaml", result.problem.config))) == fingerprint(
        result.problem
    )
