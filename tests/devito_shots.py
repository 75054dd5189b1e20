"""Shots in Devito's own acoustic solver, and their truth: a model too large to echo.

Arrays and places are in Devito's order, x, (y,) z. Lengths are in metres, and times in ms.
"""

from dataclasses import dataclass, replace

import numpy as np


def two_layers(shape):
    return np.where(np.arange(shape[-1]) < shape[-1] // 2, 1.5, 2.5) + np.zeros(shape)


def line(shape, depth=2, every=1):
    """Receivers on the nodes of one depth, in cells."""
    across = (
        np.argwhere(np.ones(shape[:-1])[(slice(None, None, every),) * (len(shape) - 1)]) * every
    )
    return np.column_stack([across, np.full(len(across), depth)])


@dataclass(frozen=True)
class Shot:
    vp: np.ndarray
    sources: list  # in cells
    receivers: np.ndarray
    duration: float = 400.0
    peak: float = 0.015
    h: float = 10.0
    order: int = 4
    nbl: int = 6
    fs: bool = False
    dtype: type = np.float64
    dt: float | None = None
    delay: float = 1.0  # periods. Devito's own leaves a jump of 1e-3 at the start

    def solver(self, **options):
        import devito
        from examples.seismic import AcquisitionGeometry, Model
        from examples.seismic.acoustic import AcousticWaveSolver

        devito.configuration["log-level"] = "WARNING"
        axes = self.vp.ndim
        spacing = np.broadcast_to(self.h, axes)
        model = Model(
            (0,) * axes,
            tuple(spacing),
            self.vp.shape,
            self.order,
            self.vp,
            nbl=self.nbl,
            fs=self.fs,
            dtype=self.dtype,
            bcs="damp",
            dt=self.dt,
        )
        places = (np.array(x) * spacing for x in (self.receivers, self.sources))
        geometry = AcquisitionGeometry(
            model,
            *places,
            0,
            self.duration,
            f0=self.peak,
            src_type="Ricker",
            t0w=self.delay / self.peak,
        )
        return AcousticWaveSolver(model, geometry, space_order=self.order, **options)

    def traces(self):
        return np.array(self.solver().forward()[0].data, float)

    def truth(self):
        """A wave needs the whole run to cross the extra cells and come back."""
        cells = int(self.vp.max() * self.duration / np.min(self.h) / 2) + 2 * self.order
        return replace(self.grown(cells), nbl=0).traces()

    def grown(self, cells):
        pads = np.full((self.vp.ndim, 2), cells)
        pads[-1, 0] *= not self.fs
        return replace(
            self,
            vp=np.pad(self.vp, pads, "edge"),
            sources=self.sources + pads[:, 0],
            receivers=self.receivers + pads[:, 0],
            dtype=np.float64,
            dt=float(self.dt or self.solver().dt),
        )


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def random_shot(seed):
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(seed)
    shape = tuple(random.integers(18, 26, 3) if seed % 5 == 4 else random.integers(40, 90, 2))
    layers = np.sort(random.uniform(1.5, 3.5, 4))[:: random.choice([1, 1, -1])]
    vp = layers[np.arange(shape[-1]) * 4 // shape[-1]] + np.zeros(shape)
    blobs = gaussian_filter(random.normal(size=shape), 4)
    vp *= 1 + random.uniform(0, 0.1) * blobs / blobs.std()
    order, h = (
        int(random.choice([2, 4, 4, 6, 8, 8, 12, 16])),
        random.choice([10.0, 12.5], len(shape)),
    )
    peak = vp.min() / h.max() / random.uniform(14 if order == 2 else 9, 24)
    source = random.uniform(1, np.subtract(shape, 2))
    source[-1] = random.choice([2, source[-1]])
    return Shot(
        vp,
        [source],
        line(shape, random.choice([1, 2.5, shape[-1] - 1]), 2),
        duration=2 / peak + max(shape) * h.max() / vp.mean(),
        peak=peak,
        h=h,
        order=order,
        nbl=int(random.integers(4, 11)),
        fs=bool(random.integers(2)),
    )
