"""Usage: scripts/benchmark [SECTION ...]. Exits 1 on a miss that is not a known one."""

import os
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

from benchmarks.measure import KNOWN_MISSES, MISSES, ROOT

SECTIONS = {
    "tuned": "speed.tuned_path",
    "commands": "speed.commands",
    "logs": "speed.well_logs",
    "sparse": "speed.sparse_operator",
    "sweep": "speed.sweep",
    "aaa": "peers.aaa",
    "pml": "peers.pml",
    "toolbox": "accuracy.toolbox",
    "points": "accuracy.points",
    "stacks": "accuracy.stacks",
    "direct": "accuracy.direct_solves",
    "exteriors": "accuracy.exteriors",
    "million": "speed.exteriors",
    "exterior-field": "speed.exterior_field",
    "proofs": "accuracy.proofs",
    "thick": "peers.thick_stacks",
    "intervals": "accuracy.intervals",
    "boxes": "open_box.random_models",
    "channels": "open_box.channels",
    "gradients": "accuracy.gradients",
    "marmousi": "open_box.against_pml",
    "box-speed": "open_box.speed",
    "time-uniform": "time_domain.uniform",
    "time-random": "prediction.random_models",
    "time-long": "time_domain.long_runs",
    "deepwave": "time_domain.deepwave",
    "deepwave-3d": "time_domain.cube",
    "gprmax": "time_domain.gprmax",
    "plate": "time_domain.plate",
    "time-scaling": "time_domain.scaling",
    "time-solids": "time_domain.solids",
    "time-speed": "time_domain.speed",
    "time-cost": "time_cost.added",
    "whole-runs": "time_cost.whole_runs",
    "source-estimation": "time_cost.source_estimation",
    "time-physics": "adapters.physics",
    "solid-3d": "adapters.solid_3d",
    "gprmax-examples": "gprmax_examples.examples",
    "inversion": "adapters.inversion",
    "devito": "devito_runs.surface",
    "devito-large": "devito_runs.large",
    "devito-random": "devito_runs.random_runs",
    "meep": "meep_runs.guide",
    "meep-modes": "meep_runs.ring_and_grating",
    "meep-3d": "meep_runs.strip_3d",
    "meep-random": "meep_runs.random_runs",
    "wide": "equations.wide",
    "elastic": "equations.elastic",
    "elastic-marmousi": "equations.elastic_marmousi",
    "maxwell": "equations.maxwell",
    "equations-random": "equations.random_models",
    "equations-speed": "equations.speed",
    "scaling": "scaling.tenfold",
}

os.environ["RKFD_CACHE"] = "off"  # so that every fit is paid for
chosen = sys.argv[1:] or list(SECTIONS)
if not set(chosen) <= set(SECTIONS):
    sys.exit(f"{__doc__}\nSections: {', '.join(SECTIONS)}")
for name in chosen:
    module, function = SECTIONS[name].split(".")
    if module == "meep_runs" and not find_spec("meep"):  # it has an environment of its own
        subprocess.run([ROOT / "scripts/setup-meep"], check=True)
        if subprocess.run([ROOT / ".meep/bin/python", "-m", "benchmarks", name]).returncode:
            MISSES.append(name)
        continue
    print(f"\n[{name}]", flush=True)
    getattr(import_module(f"benchmarks.{module}"), function)()
if KNOWN_MISSES:
    print(f"\nKnown misses: {'; '.join(KNOWN_MISSES)}")
print(f"\nNew misses: {'; '.join(MISSES)}" if MISSES else "\nThere is no new miss.")
sys.exit(bool(MISSES))
