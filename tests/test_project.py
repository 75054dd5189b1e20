"""The layering of the package, the docs, and the client scripts."""

import ast
import graphlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from manual import PAGES, blocks_of, run_blocks
from reference import CONFIGS, ROOT

from rkfd.solvers.known import SOLVERS

# From the top. A module may import from its own layer and from those below it.
LAYERS = [
    "__init__ __main__",
    "cli",
    "api",
    "adapters",
    "sweeps",
    "results",
    "problems",
    "plots",
    "solvers",
    "layered",
    "steppers",
    "physics",
    "cpml",
    "fitting",
    "exteriors",
    "transverse",
    "media",
    "config",
    "formats",
    "rational",
    "sparse stencils",
    "arrays conventions exceptions limits machine progress threads version",
]
KINDS = ["guide", "box", "transient"]  # each may import from those before it


def package():
    """Each module's tree, by its name inside the package."""
    paths = (ROOT / "rkfd").rglob("*.py")
    return {
        ".".join(path.relative_to(ROOT / "rkfd").with_suffix("").parts): path.read_text(
            encoding="utf-8"
        )
        for path in paths
    }


def imports():
    """Those inside functions, and those only for types, count too."""
    modules = package()
    found = {name: set() for name in modules}
    for own, text in modules.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + alias.name for alias in node.names):
                    if name.startswith("rkfd."):
                        found[own] |= {name[5:], name[5:].rpartition(".")[0]} & set(modules)
    return found


def test_imports_point_only_downwards_and_form_no_circle():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer.split()}
    for own, targets in (graph := imports()).items():
        for target in targets:
            assert depth[target.split(".")[0]] >= depth[own.split(".")[0]], (own, target)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_only_the_public_names_know_a_kind_of_problem():
    def rank(name):
        return next((1 + i for i, k in enumerate(KINDS) if name.startswith(f"problems.{k}.")), 0)

    for own, targets in imports().items():
        if own not in ("__init__", "api", "results.sweep_result") and "adapters" not in own:
            assert max(map(rank, targets), default=0) <= rank(own), own
    for own, text in package().items():
        tested = re.findall(r"isinstance\(\w+, [^)]*\b(Box|Problem|\w*Result)\b", text)
        assert tested == ["TransientResult"] * (own == "adapters.adapter"), own


def test_no_module_prints_or_uses_the_private_members_of_another():
    for own, text in package().items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute) and re.fullmatch(
                r"_(?!exit|replace$|asdict$|getframe$)[a-z]\w*", node.attr
            ):
                # An adapter may have to reach into its solver.
                assert own.startswith("adapters.for_") or re.search(
                    rf"(def |self\.| ){node.attr}\b[(:, ]", text
                ), (own, node.attr)
            if isinstance(node, ast.ImportFrom):
                assert not any(re.match(r"_[^_]", alias.name) for alias in node.names), own
            if isinstance(node, ast.Name) and node.id == "print":
                assert own.startswith("cli."), own


def test_no_module_probes_a_result_for_its_members():
    for own, text in package().items():
        probe = r"(has|get)attr\(\s*[\w.]*(result|content|solution|problem|fitted|given)\w*,\s*\""
        assert not re.search(probe, text), own


def test_only_the_solvers_and_the_adapters_tell_one_solver_from_another():
    names = "|".join(SOLVERS)
    for own, targets in imports().items():
        if not own.startswith(("solvers.", "adapters.")):
            declared = {x for x in targets if x.startswith("solvers.")}
            assert declared <= {"solvers.known", "solvers.solver"}, own
    for own, text in package().items():
        if not own.startswith(("solvers.", "adapters.")):
            assert not re.search(
                rf"[\"']({names})[\"']|[.(]solver(\.name)?(\.\w+with| (==|!=|in|is) )",
                text,
            ), own


def test_a_class_name_means_one_thing():
    names = [name for text in package().values() for name in re.findall(r"(?m)^class (\w+)", text)]
    assert len(names) == len(set(names))


def test_the_api_does_not_load_the_time_domain():
    code = "import sys, rkfd.api; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert not re.search(r"rkfd\.(cpml|solvers|steppers|layered|\S*(transient|in_time))", loaded)


NEEDS = {
    "deepwave.md": "deepwave",
    "devito.md": "devito",
    "gprmax.md": "gprMax",
    "meep.md": "meep",
    "box.md": "meanas",
    "equations.md": "meanas",  # of the released manual
    "finite-elements.md": "skfem",
}


RELEASED = json.loads((ROOT / "tests/data/manual_0.4.json").read_text(encoding="utf-8"))
# The upgrade steps of the changelog, as (old text, new text) by page.
UPGRADES = {"solvers.md": ('"mass": M}, "h": h}', '"mass": M}, "h": h, "scheme": "discrete"}')}


def page_param(name, *marks):
    marks = [pytest.mark.slow, *marks]
    if name == "meep.md":
        marks.append(pytest.mark.meep)
    return pytest.param(name, id=name, marks=marks)


def skip_without_its_solver(name):
    if name in NEEDS:
        pytest.importorskip(NEEDS[name], reason=f"{NEEDS[name]} is not installed: see .ci/run")


@pytest.mark.parametrize("name", [page_param(page.name) for page in PAGES])
def test_each_page_runs_in_a_fresh_folder(name):
    skip_without_its_solver(name)
    printed = run_blocks(blocks_of(next(page for page in PAGES if page.name == name)))
    assert "Warning: " not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_overwrites_by_force(page):
    assert not re.search(r"(?m)^rkfd .*--force", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "name",
    [
        page_param(name, pytest.mark.thorough) if name[:-3] in SOLVERS else page_param(name)
        for name in RELEASED
    ],
)
def test_the_programs_of_the_released_manual_still_run(name):
    skip_without_its_solver(name)
    old, new = UPGRADES.get(name, ("", ""))
    run_blocks([(language, code.replace(old, new)) for language, code in RELEASED[name]])


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "name",
    [
        "skfem_duct",
        "skfem_waveguide",
        "skfem_cross_section",
        "skfem_disc",
        "ceviche_slab",
        "ceviche_box",
    ],
)
@pytest.mark.thorough
def test_the_clients(name):
    pytest.importorskip(name.partition("_")[0])
    output = subprocess.check_output(
        [sys.executable, ROOT / f"scripts/clients/{name}.py"], text=True
    )
    assert float(output.split()[-1]) < (1e-5 if name in ("skfem_disc", "ceviche_box") else 1e-6)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_octave_client(run):
    run("fit", CONFIGS / "two_layer.yaml", "--objective", "worst-mode", "--tol", "1e-8")
    run("grid", "out.h5", "-o", "grid.mat")
    output = subprocess.check_output(
        ["octave", ROOT / "scripts/clients/octave_waveguide.m"], text=True
    )
    assert float(output.split()[-1]) < 1e-6


@pytest.mark.thorough
def test_the_papers_figures_and_table():
    output = subprocess.check_output(
        [sys.executable, ROOT / "scripts/paper_figures.py", "."], text=True
    )
    assert output.partition("\n\n")[0] in (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    assert {path.name for path in Path().glob("*.png")} == {
        path.name for path in (ROOT / "docs/images").iterdir()
    }
