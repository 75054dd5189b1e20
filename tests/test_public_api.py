"""What released programs may rely on. Entries are added here, and never changed or removed."""

import doctest
import inspect

import numpy as np
import pytest

import rkfd
from rkfd.cli.main import rkfd as command_line

FUNCTIONS = {
    "check": "result config",
    "convergence": "config nmax=25",
    "fit": "config",
    "inspect": "config",
    "load": "path",
    "load_config": "config",
    "load_sweep": "path",
    "rkfit": "F A vector=None n=None tol=None mass=None max_iterations=30 seed=0",
    "save": "result path force=False",
    "solve": "result sources=None component=None",
    "sweep": "config frequencies path jobs=1 scheduler=None force=False",
    "BoxResult.solve": "self sources component=None",
    "BoxResult.second_difference": "self axis",
    "BoxResult.steps": "self axis",
    "adapters.deepwave": "result=None n=None tol=None verify=False",
    "adapters.devito": "result=None n=None tol=None verify=False",
    "adapters.devito_layer": "vp src rec=None dt n space_order free_surface=False",
    "adapters.devito_pml": (
        "equations vp dt n=10 vs=None b=None equation=None src=None free_surface=False"
    ),
    "adapters.gprmax": "result=None n=None tol=None verify=False",
    "adapters.meep": "result=None n=None tol=None verify=False",
    "Grid": "primal dual",
    "Grid.attach": "self system cut K M=None",
    "Grid.block": "self K M=None",
    "Problem.apply_dtn": "self vector",
    "Problem.dtn": "self points",
    "Result": "grid errors status problem=None",
    "Result.apply_dtn": "self vector matrix=None mass=None",
    "Result.apply_ntd": "self vector matrix=None mass=None",
    "Result.exterior_field": "self u0 x",
    "Result.grid_vectors": "self vector matrix=None mass=None",
    "ShiftedOperator": "size product shifted_solve",
    "Sweep": "frequencies results failures reused=0",
}
MEMBERS = {
    "BoxResult": "sides errors status problem seconds notes warnings n time_convention shape unknowns interior steps matrix solve second_difference",
    "Layer": "half node errors n",
    "TransientResult": "sides errors status problem seconds notes warnings n widths safe_duration",
    "Grid": "primal dual n scales stiffness mass block attach",
    "Problem": "time_convention config name notes warnings matrices eigenvalues dtn apply_dtn",
    "Result": "grid errors status problem history route condition seconds notes warnings n k_inf density fewest_possible least_error time_convention reflection_db poles residues polynomial apply_dtn apply_ntd grid_vectors exterior_field",
    "ShiftedOperator": "size product shifted_solve",
    "Sweep": "frequencies results failures reused",
}
RETURNED = {
    "AxisSteps",
    "Box",
    "Transient",
    "BoxSolution",
    "Coefficients",
    "Convergence",
    "Errors",
    "RkfdWarning",
    "Run",
    "Inspection",
    "Solution",
    "TransientSolution",
    "adapters",
}
# Only these of their members are promised.
CONFIGS = {
    "Box": "shape spacing config name notes warnings",
    "Transient": "shape spacing step duration config name notes warnings",
}
# The plain types inside, which the manual does not promise.
INSIDE = {"Problem": "guide settings origin", "Result": "details"}
FLAGS = {
    "run": "-n --tol --verify --report --force",
    "audit": "--tol --verify --report --force",
    "init": "-o --output --list --force --json",
    "inspect": "--json",
    "fit": "-o --output -n --tol --objective --method --time-limit --verify --force --json",
    "grid": "--side --format -o --output --frequency --index --force --json",
    "check": "--tol --verify --frequency --index --json",
    "convergence": "--nmax --objective --csv --plot --force --json",
    "solve": "--source --component -o --plot --frequency --index --force --json",
    "plot": "-o --output --only --frequency --index --force --json",
    "sweep": "--frequencies -o --output --jobs -j --scheduler -n --tol --objective --force --json",
}


def test_the_public_names():
    expected = (
        {name.partition(".")[0] for name in FUNCTIONS} | {"InputError", "RkfdError"} | RETURNED
    )
    assert set(rkfd.__all__) == expected | set(MEMBERS) | {"__version__"}
    assert all(getattr(rkfd, name) for name in rkfd.__all__)
    assert issubclass(rkfd.InputError, rkfd.RkfdError)
    assert issubclass(rkfd.InputError, ValueError)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments_keep_their_names_order_and_defaults(name):
    owner, _, method = name.partition(".")
    function = getattr(getattr(rkfd, owner), method) if method else getattr(rkfd, owner)
    found = [
        p.name if p.default is p.empty else f"{p.name}={p.default}"
        for p in inspect.signature(function).parameters.values()
    ]
    assert found[: len(FUNCTIONS[name].split())] == FUNCTIONS[name].split()


@pytest.mark.parametrize("name", MEMBERS)
def test_classes_have_these_members_and_no_others(name):
    kind = getattr(rkfd, name)
    found = {*dir(kind), *kind.__dataclass_fields__}
    assert {member for member in found if member[0] != "_"} == set(
        f"{MEMBERS[name]} {INSIDE.get(name, '')}".split()
    )


def test_a_loaded_config_is_of_an_exported_type():
    box = {"h": 10, "box": {"velocity": 1500, "shape": [20, 20]}}
    time = {"step": 0.003, "duration": 0.6, "source": {"ricker": 8}}
    for name, keys in (("Box", {"frequency": 15}), ("Transient", {"time": time})):
        assert type(found := rkfd.load_config(box | keys)) is getattr(rkfd, name)
        assert all(hasattr(found, member) for member in CONFIGS[name].split())


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    found = {flag for option in command_line.commands[name].params for flag in option.opts}
    assert set(FLAGS[name].split()) <= found


def documented():
    for name in set(rkfd.__all__) - {"__version__", "adapters"}:
        yield name, (owner := getattr(rkfd, name))
        for member, value in (
            vars(owner).items() if inspect.isclass(owner) and name not in CONFIGS else ()
        ):
            if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"{name}.{member}", value


@pytest.mark.parametrize("name", sorted(dict(documented())))
def test_help_explains_it_with_an_example_that_runs(name):
    value = dict(documented())[name]
    text = inspect.getdoc(value)
    assert text
    if isinstance(value, property):
        return
    if inspect.isfunction(value):
        described = text.partition("Parameters\n---")[2]
        assert all(key in described for key in inspect.signature(value).parameters if key != "self")
        assert "Returns\n---" in text or name == "save"
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "rkfd": rkfd}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)
