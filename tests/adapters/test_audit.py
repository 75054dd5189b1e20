"""Measuring, findings and the choice of runs, in a plain solver of our own with a sponge."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from rkfd.adapters.adapter import Adapter
from rkfd.adapters.auditor import is_sampled
from rkfd.adapters.chooser import PmlRequest
from rkfd.adapters.journal import Entry, Journal, read_journal
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Boundary, Facts, Recording, Replay, SideChange, moved_walls
from rkfd.adapters.run import Advice, Finding, Run, widening_remedy
from rkfd.adapters.shared_advice import reconcile_advice
from rkfd.adapters.summary import missed_tol, summary

pytestmark = pytest.mark.filterwarnings("ignore::rkfd.RkfdWarning")
NODES, PERIOD = 60, 40


@dataclass
class String(Replay):
    """Waves on a line of unit spacing. Positions count from the first node between the sponges."""

    width: int = 60
    source: int = 20
    receiver: int = 40
    step: float = 0.5
    steps: int = 700
    stone: bool = False  # slow cells in the right sponge
    gain: float = 0.0  # in the user's right sponge
    strength: float = 20.0  # of the user's sponges
    can_wait: bool = False
    repeats: int = 0

    @property
    def wavelet(self):
        squares = (np.pi * (np.arange(self.steps) / PERIOD - 1.5)) ** 2
        return np.gradient((1 - 2 * squares) * np.exp(-squares))

    @property
    def facts(self):
        return Facts(
            {"left": self.width, "right": self.width},
            (NODES,),
            (1.0,),
            self.step,
            self.steps,
            (1.0, 1.0),
            wavelets=self.wavelet[None],
            sources=np.array([[self.source]]),
            receivers=np.array([[self.receiver]]),
            changing_sides=("right",) * self.stone,
        )

    def setting(self, widths):
        return f"`width={max(widths.values())}`"

    def repeat(self, boundary):
        self.repeats += 1
        own = SideChange(0, self.width, "own")
        left, right = (boundary.changes.get(side, own) for side in ("left", "right"))
        x = np.arange(-left.gap - left.width, NODES + right.gap + right.width)
        depth = np.maximum((-x - left.gap) / left.width, (x + 1 - NODES - right.gap) / right.width)
        peaks = [(self.strength if y.profile == "own" else 20) / y.width for y in (left, right)]
        loss = np.where(x < 0, *peaks) * np.maximum(depth, 0) ** 3
        loss = (loss - self.gain * (right is own) * (x > NODES) * (1 + loss)) * self.step
        squares = np.where(self.stone & (abs(x - NODES - 4) < 2), 0.5, 1) * self.step**2
        before, now, trace = np.zeros(len(x)), np.zeros(len(x)), np.zeros(self.steps)
        for time, force in enumerate(self.wavelet):
            after = 2 * now - (1 - loss) * before + squares * np.convolve(now, [1, -2, 1], "same")
            after[self.source - x[0]] += force
            before, now, trace[time] = now, after / (1 + loss), now[self.receiver - x[0]]
        return {"u": Recording(trace[None], self.step * np.arange(self.steps))}

    def true_error(self):
        far = SideChange(self.steps, 10, "own")
        own, exact = (
            self.repeat(Boundary(changes))["u"].values
            for changes in ({}, {"left": far, "right": far})
        )
        return np.linalg.norm(own - exact) / np.linalg.norm(exact)


class StringAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "numpy", "String", (np.__version__,)

    def hooks(self):
        return []

    def solve(self, string, first=None, is_finite=True):
        run = self.keep_own("it has a sponge.", "string", [string.width] * 2, first)
        self.finish(run, lambda: string, is_finite)
        return run


def audited(string, tol=None):
    return StringAdapter(PmlRequest(tol=tol, is_audit=True), True).solve(string)


@pytest.fixture
def launched(folder, monkeypatch):
    """Adapters report as under the launcher. It gives a function that reads what they reported."""
    monkeypatch.setattr(Adapter, "listener", Journal(folder, False))
    return lambda: read_journal(folder)[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"width": 300}, None),
        ({"width": 8}, "thin-layer"),
        ({"strength": 2}, "profile"),
        ({"source": -30}, "source-in-layer"),
        ({"receiver": NODES + 30}, "receiver-in-layer"),
        ({"stone": True}, "structure"),
        ({"gain": 0.3}, "growth-in-layer"),
    ],
)
def test_the_error_is_that_of_a_padded_run_and_has_its_cause(keys, cause):
    run = audited(String(**keys))
    assert [finding.cause for finding in run.findings] == [cause] * bool(cause)
    assert run.measured == pytest.approx(String(**keys).true_error(), rel=0.2)
    assert all(finding.remedy in str(finding) for finding in run.findings)


@pytest.mark.parametrize("step", [1.001, 1.5], ids=["finite", "NaN"])
def test_a_time_step_past_the_limit_is_not_blamed_on_the_layer(step):
    run = audited(String(step=step))
    assert ([finding.cause for finding in run.findings], run.measured) == (["unstable-model"], None)


def test_the_thickness_that_meets_tol_is_found_by_measurement():
    advice = audited(String(width=15), tol=1e-3).advice
    width = max(advice.widths)
    assert String(width=width).true_error() < 1e-3 < String(width=width // 2).true_error()
    assert (advice.setting, advice.is_fitted) == (f"`width={width}`", False)


def test_a_reference_that_does_not_converge_gives_no_figure():
    class Noisy(String):
        def repeat(self, boundary):
            self.repeats += 1
            values = np.random.default_rng(self.repeats).normal(size=(1, 500))
            return {"u": Recording(values)}

    run = audited(Noisy())
    assert run.measured is None
    assert "did not converge" in run.warnings[-1]


@pytest.mark.parametrize("fault", [CannotFit("it is too odd"), ZeroDivisionError("odd")])
def test_a_run_that_cannot_be_repeated_goes_on_and_misses_tol(fault):
    class Odd(String):
        def repeat(self, boundary):
            raise fault

    run = StringAdapter(PmlRequest(tol=0.5)).solve(Odd())
    assert run.misses(0.5)
    assert "odd" in run.warnings[-1]


def test_only_tol_has_an_unsupported_run_measured():
    plain, string = StringAdapter(PmlRequest()).solve(String()), String(width=8)
    assert (plain.error, plain.measured, plain.widths) == (None, None, [60, 60])
    adapter = StringAdapter(PmlRequest(tol=1e-2))
    assert not adapter.solve(String(width=100)).misses(1e-2)
    assert adapter.solve(string).misses(1e-2)


def test_a_run_that_ends_in_nan_has_no_figure():
    run = StringAdapter(PmlRequest(tol=0.1), True).solve(String(steps=200), is_finite=False)
    assert (run.error, run.measured, run.misses(0.1)) == (None, None, True)
    assert "blew up" in run.warnings[-1]


def test_a_few_of_many_runs_are_measured_and_stand_for_the_rest(launched):
    with StringAdapter(PmlRequest(tol=0.5, is_audit=True), True) as adapter:
        for source in range(10, 22):
            adapter.solve(String(width=30, source=source, steps=300, can_wait=True))
    entries = launched()
    assert [i for i, x in enumerate(entries) if x.run.measured] == [0, 1, 4, 11]
    assert not missed_tol(entries, 0.5)
    assert missed_tol(entries, 1e-9)
    lines = summary(entries, True, 0.1)
    assert lines[0] == "String: 12 runs with an absorbing layer of 30 cells (50% of the mesh)."
    assert "in the worst of 4 measured runs" in lines[1]
    assert [i for i in range(60) if is_sampled(i, (i, 60))] == [0, 30, 59]


def test_a_continued_run_is_measured_whole_at_its_end(launched):
    strings = [String(width=30, steps=steps, can_wait=True) for steps in range(100, 601, 100)]
    with StringAdapter(PmlRequest(tol=1e-6)) as adapter:
        run = None
        for string in strings:
            run = adapter.solve(string, run)
    assert [string.repeats > 0 for string in strings] == [True, False, False, False, False, True]
    assert launched()[-1].run.measured == pytest.approx(strings[-1].true_error(), rel=0.2)
    assert missed_tol(launched(), 1e-6)


def test_a_run_that_still_waits_to_be_measured_misses_tol(launched):
    adapter = StringAdapter(PmlRequest(tol=0.5))
    run = adapter.solve(String(steps=200, can_wait=True))
    adapter.solve(String(steps=250, can_wait=True), run)
    assert missed_tol(launched(), 0.5)
    adapter.conclude()
    assert not missed_tol(launched(), 0.5)


def test_no_verify_repeats_nothing_and_still_names_what_lies_in_the_layer():
    string = String(source=-5)
    run = StringAdapter(PmlRequest(is_audit=True), False).solve(string)
    assert (string.repeats, run.measured, run.findings[0].sides) == (0, None, ("left",))


def test_the_summary_lists_only_the_sides_that_have_a_layer_and_says_what_was_not_measured():
    run = Run("deepwave", [0, 8, 8, 6], "own", error=1e-3, own_error=1e-3)
    lines = summary([Entry(run, "Deepwave"), Entry(replace(run), "Deepwave")], True, None)
    assert (
        lines[0] == "Deepwave: 2 runs with the default PML of 8, 8, 6 cells (bottom, left, right)."
    )
    assert "not measured" in lines[1]


def advised(width, measured=1e-2):
    """An examined run of 20 cells, with the advice to use a fitted PML of `width`, if any."""
    advice = width and Advice([width] * 4, f"`nbl={width}`", "rkfd run", 1e-4, True)
    finding = Finding("thin-layer", "It is thin.", widening_remedy(advice))
    run = Run("devito", [20] * 4, "own", 1e-2, 1e-2, measured, findings=(finding,), advice=advice)
    return Entry(run, "Devito", kind=f"kind {width}")


def test_runs_that_share_their_widths_get_the_advice_of_the_most_demanding():
    entries = [advised(6, measured=0.1), advised(9)]
    reconcile_advice(entries)
    text = "\n".join(summary(entries, True, None))
    assert ("`nbl=9`" in text, "`nbl=6`" in text) == (True, False)


@pytest.mark.parametrize(
    "other", [advised(None), Entry(Run("devito", [20] * 4, "own"), "Devito", "own", True)]
)
def test_a_thinner_pml_is_not_advised_if_another_run_needs_its_width(other):
    entries, elsewhere = [advised(6), other], [advised(6), replace(other, title="Deepwave")]
    reconcile_advice(entries), reconcile_advice(elsewhere)
    assert "nbl=6" not in "\n".join(summary(entries, True, None))
    assert (entries[0].run.advice, entries[0].run.cells_needed) == (None, None)
    assert "nbl=6" in "\n".join(summary(elsewhere, True, None))


def test_the_advice_says_how_far_the_walls_move():
    assert moved_walls([-4, -4]) == " with each outer wall moved in by 4 cells"
    assert moved_walls([5], 10) == " with each outer wall moved out by 0.5"
    assert moved_walls([22], 15) == " with each outer wall moved out by 22/15"
    assert moved_walls([0, 0]) == ""
    assert "by as much as its PML" in moved_walls([30, 0])


def test_sides_that_were_not_measured_are_said_to_be_predicted():
    run = Run("meep", [8] * 4, "own", 1e-3, 1e-3, 1e-3, side_errors={"top": 1e-3, "left": 1e-4})
    lines = [
        summary([Entry(replace(run, are_sides_measured=x), "Meep")], True, None)[2]
        for x in (True, False)
    ]
    assert ["predicted" in line for line in lines] == [False, True]
