"""A small job in each solver: `-m benchmarks.user_jobs SOLVER FILE [padded]`.

It saves the recorded data to FILE. With `padded`, its boundary is too far away to reflect.
Deepwave's model is marmousi.npy, beside FILE.
"""

import sys
from pathlib import Path

import numpy as np


def deepwave(is_padded: bool) -> np.ndarray:
    """Eight surface shots on Marmousi-II at every second node, in single precision."""
    from shots import H, deepwave_shot, models

    velocity = np.load(Path(sys.argv[2]).with_name("marmousi.npy"))
    step, steps = 0.28 * H / velocity.max(), 1700
    options = {"pad": int(0.14 * steps) + 6, "pml_width": 4} if is_padded else {}
    arrays = [x.astype(float if is_padded else np.float32) for x in models("acoustic", velocity)]
    shots, row = ([[2, x] for x in range(2, 250, every)] for every in (35, 1))
    return deepwave_shot(
        "acoustic", arrays, shots, row, peak=3, step=step, steps=steps, **options
    ).numpy()


def devito(is_padded: bool) -> np.ndarray:
    """A surface shot over two layers on 101² nodes, as in Devito's modelling tutorial."""
    from devito_shots import Shot, line, two_layers

    shape = 101, 101
    shot = Shot(two_layers(shape), [[50, 2]], line(shape), 1000, 0.01, nbl=40, dtype=np.float32)
    return shot.truth() if is_padded else shot.traces()


def gprmax(is_padded: bool) -> np.ndarray:
    """A dipole and a line of receivers above the ground, on 150 × 80 cells."""
    from peers import gprmax_traces
    from shots import gprmax_model

    return gprmax_traces(gprmax_model(pad=360 * is_padded, steps=1000, size=(150, 80)))


def meep(is_padded: bool) -> np.ndarray:
    """A strip waveguide beside a disc, with a PML that is one unit thick."""
    from meep_cells import strip

    return strip(pixels=20).truth() if is_padded else strip(pixels=20).fields()


if __name__ == "__main__":
    solver, path, *padded = sys.argv[1:]
    np.save(path, globals()[solver](bool(padded)))
