"""rkfd inspect"""

from dataclasses import asdict
from pathlib import Path

import click

from rkfd.cli import options
from rkfd.cli.terminal import print_facts, print_json, progress, say, tell

LISTED = 12


@click.command("inspect", epilog="\b\nExample:\n  rkfd inspect config.yaml")
@click.argument("config", type=options.FILE)
@options.as_json
def command(config: Path, as_json: bool) -> None:
    """Describe the problem in CONFIG before fitting."""
    from rkfd.config.reader import Config
    from rkfd.jobs.inspect import inspect_problem

    problem = Config(config).problem()
    with progress() as show:
        found = inspect_problem(problem, show)
    tell(found.notes, found.warnings)
    if as_json:
        print_json(asdict(found))
        return

    poles = ", ".join(f"{pole:.8g}" for pole in found.resonances[:LISTED])
    more = ", ... (--json lists all)" * (len(found.resonances) > LISTED)
    facts = {
        "modes": found.modes and f"{found.modes:,}",
        "spectrum": " and ".join(f"[{a:.6g}, {b:.6g}]" for a, b in found.intervals),
        "propagating": found.propagating is not None
        and f"{found.propagating} in the half-space, {found.propagating_at_interface} at node 0",
        "points per wavelength": found.points_per_wavelength
        and f"{found.points_per_wavelength:.3g} at least",
        "layer nodes": found.layer_nodes and f"{found.layer_nodes:,}",
        "Nyquist count": f"{found.nyquist:.3g} points for the layers",
        "spectral elements": f"{found.sem:.3g} points for the layers",
        "resonances": f"{len(found.resonances):,} at λ = {poles}{more}" if poles else "none found",
        "out of band": found.resonances_out_of_band
        and f"{len(found.resonances_out_of_band):,} poles below -4/h², where there is no mode",
    }
    if box := found.box:
        nodes, steps = (" × ".join(f"{x:g}" for x in box[key]) for key in ("shape", "spacing"))
        ranges = {
            k: "{:g} to {:g}".format(*v)
            for k, v in box.items()
            if k not in ("shape", "spacing", "sides")
        }
        kept = facts if found.nyquist else {"points per wavelength": facts["points per wavelength"]}
        sides = ", ".join(f"{name} {wall}" for name, wall in box["sides"].items())
        facts = {"nodes": f"{nodes}, {steps} apart", **ranges, "sides": sides, **kept}
    say(f"{config}:", bold=True)
    print_facts((name, str(text)) for name, text in facts.items() if text)
    say(f"Next: rkfd fit {options.shell(config)}")
