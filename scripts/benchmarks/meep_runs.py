"""Fitted PMLs in Meep, compared with its default PML."""

import time
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from meep_cells import SMOOTH, Case, dipole, error, random_case, slab, strip

import rkfd
from benchmarks.measure import report, report_ratios


def guide() -> None:
    for component in ("Ez", "Hz"):
        exact = strip(component).truth()
        for fitted, own in ((6, 20), (10, 40)):
            with rkfd.adapters.meep() as layers:
                ours = error(strip(component, fitted).fields(), exact)
            theirs = error(strip(component, own).fields(), exact)
            detail = f"{ours:.1e} against {theirs:.1e}; predicted {layers.runs[0].error:.1e}"
            what = f"{component}: {fitted} cells against its {own}"
            known = 1.1 if (component, fitted) == ("Hz", 6) else 0
            report(what, theirs / ours, least=5, detail=detail, known=known)


def _against_its_20(what: str, measure, case: Case, converged, known: float = 0) -> None:
    with rkfd.adapters.meep():
        ours = error(measure(replace(case, pixels=8).simulation()), converged)
    theirs = error(measure(replace(case, pixels=20).simulation()), converged)
    detail = f"{ours:.1e} against {theirs:.1e}"
    report(f"{what}: 8 cells against its 20", theirs / ours, least=1, detail=detail, known=known)


def ring_and_grating() -> None:
    import meep as mp

    def quality(sim) -> np.ndarray:
        modes = mp.Harminv(mp.Ez, mp.Vector3(1.1), 0.175, 0.02)
        sim.run(mp.after_sources(modes), until_after_sources=600)
        return np.array(min(modes.modes, key=lambda mode: abs(mode.freq - 0.175)).Q)

    shapes = [mp.Cylinder(2, material=mp.Medium(index=3.4)), mp.Cylinder(1)]
    ring = Case((8, 8), [dipole("Ez", 1.1, frequency=0.175, width=0.02)], shapes, resolution=10)
    converged = quality(replace(ring, pixels=120).simulation(**SMOOTH))
    _against_its_20(f"a ring's Q of {converged:.0f}", quality, ring, converged)

    def orders(sim) -> np.ndarray:
        line = mp.FluxRegion(mp.Vector3(1.2), mp.Vector3(0, sim.cell_size.y))
        monitor = sim.add_mode_monitor(1, 0, 1, line, decimation_factor=1)
        sim.run(until_after_sources=150)
        bands = list(range(1, int(sim.cell_size.y) + 2))
        found = sim.get_eigenmode_coefficients(monitor, bands, mp.ODD_Z + mp.EVEN_Y)
        return np.abs(found.alpha[:, 0, 0]) ** 2

    glass, pulse = mp.Medium(index=1.5), mp.GaussianSource(1, fwidth=0.1)
    for period, what, known in ((1.6, "no order", 0), (3.4, "an order", 0.085)):
        tooth = mp.Block(mp.Vector3(0.6, period / 2), center=mp.Vector3(0.3), material=glass)
        wave = mp.Source(pulse, mp.Ez, mp.Vector3(-1), size=mp.Vector3(0, period))
        ends, options = ((1, 1), (0, 0), (0, 0)), {"k_point": mp.Vector3()}
        grating = Case(
            (3, period), [wave], [slab(glass, 100, -50, 0), tooth], open=ends, options=options
        )
        converged = orders(replace(grating, pixels=400).simulation(**SMOOTH))
        _against_its_20(f"a grating with {what} at cutoff", orders, grating, converged, known)


def strip_3d() -> None:
    import meep as mp

    shapes = [
        slab(mp.Medium(index=1.44), 100, -50.11, 2),
        mp.Block(mp.Vector3(mp.inf, 0.5, 0.22), material=mp.Medium(index=3.48)),
    ]
    across = mp.Vector3(0, 1.8, 1.4)
    pulse = mp.GaussianSource(1 / 1.55, fwidth=0.15)

    def transmission(pixels: int, block, **layer) -> tuple[np.ndarray, float]:
        mode = mp.EigenModeSource(pulse, mp.Vector3(-1.5), size=across, eig_parity=mp.ODD_Y)
        sim = Case((4, 2, 1.6), [mode], shapes, pixels=pixels).simulation(**layer)
        lines = [mp.FluxRegion(mp.Vector3(x), across) for x in (-1, 1.5)]
        monitors = [sim.add_flux(1 / 1.55, 0.08, 9, x, decimation_factor=4) for x in lines]
        started = time.perf_counter()
        with block:
            sim.run(until_after_sources=30)
        sent, passed = (np.array(mp.get_fluxes(x)) for x in monitors)
        return passed / sent, time.perf_counter() - started

    exact, _ = transmission(30, nullcontext(), **SMOOTH)
    own, slow = transmission(20, nullcontext())
    for pixels in range(4, 12):
        found, seconds = transmission(pixels, layers := rkfd.adapters.meep())
        if error(found, exact) <= error(own, exact):
            break
    detail = (
        f"{pixels} cells: {error(found, exact):.1e} against {error(own, exact):.1e}; "
        f"{seconds:.0f} s, of which the fit is {layers.runs[0].result.seconds:.0f}, "
        f"against {slow:.0f}"
    )
    report(
        "a strip on oxide: the time, over that of its 20",
        seconds / slow,
        most=0.45,
        detail=detail,
    )


def random_runs() -> None:
    ratios, gains, late, unpredicted = [], [], [], 0
    for seed in range(20):
        case = random_case(seed)
        with rkfd.adapters.meep() as layers:
            found = case.fields()
        if layers.runs[0].error is None:
            unpredicted += 1
            continue
        exact = case.truth(*((24, 4) if len(case.size) == 3 else (100, 100)))
        ratios.append(error(found, exact) / layers.runs[0].error)
        gains.append(error(case.fields(), exact) / error(found, exact))
        with rkfd.adapters.meep(layers.runs[0].result), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sizes = np.abs(replace(case, duration=30 * case.duration).fields(every=3.3)).max(axis=1)
        tenths = [part.max() for part in np.array_split(sizes, 10)]
        late.append(tenths[-1] / max(*tenths[3:6], 1e-10 * tenths[0]))
    report_ratios(f"20 random runs, of which {unpredicted} have no prediction", ratios)
    report(
        "  the least gain over the default PML of that width",
        min(gains),
        least=1,
        detail=f"median {np.median(gains):.0f}",
    )
    report("  the field after 30 durations, over that after 10 to 18", max(late), most=1.05)
