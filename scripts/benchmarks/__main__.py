"""Usage: scripts/benchmark [SECTION ...]. Exits 1 if a figure misses its target."""

import sys

from benchmarks import accuracy, adapters, equations, open_box, peers, scaling, speed, time_domain
from benchmarks.measure import MISSES

SECTIONS = {
    "tuned": speed.tuned_path,
    "commands": speed.commands,
    "logs": speed.well_logs,
    "sparse": speed.sparse_operator,
    "sweep": speed.sweep,
    "aaa": peers.aaa,
    "pml": peers.pml,
    "toolbox": accuracy.toolbox,
    "points": accuracy.points,
    "stacks": accuracy.stacks,
    "direct": accuracy.direct_solves,
    "exteriors": accuracy.exteriors,
    "million": speed.exteriors,
    "proofs": accuracy.proofs,
    "thick": peers.thick_stacks,
    "intervals": accuracy.intervals,
    "boxes": open_box.random_models,
    "channels": open_box.channels,
    "gradients": accuracy.gradients,
    "marmousi": open_box.against_pml,
    "box-speed": open_box.speed,
    "time-uniform": time_domain.uniform,
    "time-random": time_domain.random_models,
    "time-long": time_domain.long_runs,
    "deepwave": time_domain.deepwave,
    "deepwave-3d": time_domain.cube,
    "gprmax": time_domain.gprmax,
    "plate": time_domain.plate,
    "time-scaling": time_domain.scaling,
    "time-solids": time_domain.solids,
    "time-speed": time_domain.speed,
    "time-physics": adapters.physics,
    "solid-3d": adapters.solid_3d,
    "deepwave-random": adapters.random_runs,
    "gprmax-random": adapters.random_grounds,
    "gprmax-examples": adapters.examples,
    "inversion": adapters.inversion,
    "wide": equations.wide,
    "elastic": equations.elastic,
    "elastic-marmousi": equations.elastic_marmousi,
    "maxwell": equations.maxwell,
    "equations-random": equations.random_models,
    "equations-speed": equations.speed,
    "scaling": scaling.tenfold,
}

chosen = sys.argv[1:] or list(SECTIONS)
if not set(chosen) <= set(SECTIONS):
    sys.exit(f"{__doc__}\nSections: {', '.join(SECTIONS)}")
for name in chosen:
    print(f"\n[{name}]", flush=True)
    SECTIONS[name]()
print(f"\nMissed: {'; '.join(MISSES)}" if MISSES else "\nEvery target is met.")
sys.exit(bool(MISSES))
