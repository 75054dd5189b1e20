import json
import subprocess
import sys
from pathlib import Path

import pytest
from reference import CONFIGS, ROOT

import rkfd
from rkfd.plots.files import check_picture


def test_a_first_visit(run):
    assert "laplacian_1d" in run("convergence", "--nmax", 3).stderr
    run("init")
    assert "exists" in run("init", status=2).stderr
    assert "14 points replaces 150 layer nodes" in run("fit", "config.yaml").stdout
    shown = [line.split()[1] for line in run("grid", "out.h5").stdout.splitlines()[3:]]
    assert [complex(text) for text in shown] == rkfd.load("out.h5").grid.primal.tolist()
    table = run("convergence", "--nmax", 3)
    assert ("./config.yaml" in table.stderr, "training" in table.stdout) == (True, False)
    assert rkfd.__version__ in run("--version").stdout


def test_json_is_all_that_is_printed(run):
    def document(*arguments, **options):
        return json.loads(run(*arguments, "--json", **options).stdout, parse_constant=pytest.fail)

    config = CONFIGS / "two_layer.yaml"
    assert {"n", "status", "errors", "seconds"} <= set(document("fit", config))
    assert len(document("grid", "out.h5")["primal"]) == 8
    assert {"error", "unknowns", "unknowns_uncompressed"} <= set(document("solve", "out.h5"))
    assert {"propagating", "resonances", "nyquist", "sem"} <= set(document("inspect", config))
    assert document("check", "out.h5", config, "--tol", "1e-9", status=3)["status"] == "not_reached"
    rows = document("convergence", CONFIGS / "laplacian_1d.yaml", "--nmax", 2, "--csv", "rows.csv")[
        "rows"
    ]
    assert {"n", "l2", "worst_mode", "iterations"} <= set(rows[1])
    assert repr(rows[1]["zolotarev"]["l2"]) in Path("rows.csv").read_text()


@pytest.mark.parametrize(
    ("name", "kind"),
    [("format_1", "guide"), ("format_2/box", "box"), ("format_5/sweep", "sweep")],
)
def test_inspect_describes_a_result_file(name, kind, run):
    path = ROOT / f"tests/data/{name}.h5"
    document = json.loads(run("inspect", path, "--json").stdout)
    assert (document["kind"], document["format_version"]) == (kind, int(name[7]))
    assert f"in format {name[7]}" in run("inspect", path).stdout
    with pytest.raises(rkfd.InputError, match="`rkfd inspect` describes it"):
        rkfd.fit(path)


def test_the_curve_of_convergence_is_named_for_what_it_draws():
    from rkfd.problems.guide.pictures import convergence_figure

    for name, legend in (("two_layer", "training vector"), ("laplacian_1d", "l2")):
        figure = convergence_figure(rkfd.convergence(CONFIGS / f"{name}.yaml", 2))
        assert figure.axes[0].lines[0].get_label() == legend


def test_a_missed_tolerance_exits_3_and_still_writes(run):
    assert (
        "misses tol" in run("fit", CONFIGS / "laplacian_1d.yaml", "--tol", "1e-20", status=3).stderr
    )
    assert rkfd.load("out.h5").status == "not_reached"


def test_only_a_result_is_replaced_without_force(run, write):
    config = CONFIGS / "laplacian_1d.yaml"
    assert "--force" in run("fit", config, "-o", write("out.h5", "thesis"), status=2).stderr
    assert Path("out.h5").read_text() == "thesis"
    run("fit", config, "--force")
    run("fit", config, "-n", 3)
    run("grid", "out.h5", "--format", "csv", "-o", "out.h5", status=2)
    assert rkfd.load("out.h5").n == 3


def test_markup_and_control_characters_stay_text(run, write):
    error = run("fit", write("[b]c.yaml", '"[/red]\\e[2J": 1'), status=2).stderr
    assert "[b]c.yaml, line 1: [/red]\\x1b[2J: unknown key" in error


@pytest.mark.slow
def test_pictures(run, write):
    run("init", "basin")
    run("fit", "config.yaml")
    run("plot", "out.h5")
    run("solve", "out.h5", "--plot", "field.pdf")
    run("convergence", "--nmax", 3, "--plot", "errors.svg")
    starts = [Path(name).read_bytes()[:4] for name in ("out.png", "field.pdf", "errors.svg")]
    assert starts == [b"\x89PNG", b"%PDF", b"<?xm"]
    for name in ("out.png", "field.pdf", "errors.svg"):  # our own pictures need no --force
        check_picture(Path(name), force=False)
    assert "--force" in run("plot", "out.h5", "-o", write("photo.png", "a photo"), status=2).stderr
    assert ".png, .svg or .pdf" in run("plot", "out.h5", "-o", "a.bmp", status=2).stderr


@pytest.mark.parametrize(
    "config",
    [
        {"N": 1, "h": 1, "k_inf": 0},
        {"operator": {"intervals": [-9, 99]}, "h": 0.1, "n": 6},
        {"N": 30, "h": 1e-8, "k_inf": 2e7, "boundary": "absorbing"},
    ],
)
@pytest.mark.slow
def test_every_panel_draws_for_odd_results(config):
    from rkfd.plots.files import save_picture
    from rkfd.problems.guide.pictures import result_figure

    figure = result_figure(rkfd.fit(config))
    save_picture(figure, Path("a.png"), dpi=30)
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes[:7])


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "rich", "yaml"}),
        (["init"], {"numpy"}),
        (
            ["fit", CONFIGS / "starter.yaml"],
            {"matplotlib", "segyio", "loky", "distributed", "scipy.fft"},
        ),
    ],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rkfd", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not unwanted & imported


def test_shell_completion(run, monkeypatch):
    for name, value in {
        "_RKFD_COMPLETE": "bash_complete",
        "COMP_WORDS": "rkfd init cr",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert run().stdout.strip() == "plain,crust"


def test_init_replaces_an_examples_data_file_only_if_nothing_is_lost(run):
    run("init", "basin")
    run("init", "basin", "-o", "second.yaml")
    Path("basin.csv").write_text("depth,velocity")
    assert "basin.csv" in run("init", "basin", "-o", "third.yaml", status=2).stderr
    assert Path("basin.csv").read_text() == "depth,velocity"
