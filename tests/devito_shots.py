"""Shots in Devito's own solvers, and their truth: a model too large to echo.

Arrays and places are in Devito's order, x, (y,) z. Lengths are in metres, and times in ms.
"""

from dataclasses import dataclass, field, replace
from importlib import import_module

import numpy as np

SOLVERS = {
    "acoustic": "AcousticWaveSolver",
    "elastic": "ElasticWaveSolver",
    "viscoelastic": "ViscoelasticWaveSolver",
    "viscoacoustic": "ViscoacousticWaveSolver",
    "tti": "AnisotropicWaveSolver",
    "self_adjoint": "SaIsoAcousticWaveSolver",
}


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
    kind: str = "acoustic"  # a module of examples.seismic
    options: dict = field(default_factory=dict)  # of its solver
    interpolation: str = "linear"
    q: float = 60.0

    def materials(self):
        """Those other than `vp`, which follow from it."""
        ones = np.ones_like(self.vp)
        dense = {"b": 1 / (0.31 * (1000 * self.vp) ** 0.25)}
        solid = dense | {"vs": self.vp / 1.8}
        tilt = {"theta": 0.4 * ones} | ({"phi": 0.2 * ones} if self.vp.ndim == 3 else {})
        return {
            "acoustic": {},
            "elastic": solid,
            "viscoelastic": solid | {"qp": self.q * ones, "qs": 0.7 * self.q * ones},
            "viscoacoustic": dense | {"qp": self.q * ones},
            "tti": tilt | {"epsilon": 0.2 * ones, "delta": 0.1 * ones},
            "self_adjoint": dense,
        }[self.kind]

    def model(self):
        import devito
        from examples.seismic import Model

        devito.configuration["log-level"] = "WARNING"
        axes = self.vp.ndim
        return Model(
            (0,) * axes,
            tuple(np.broadcast_to(self.h, axes)),
            self.vp.shape,
            self.order,
            self.vp,
            nbl=self.nbl,
            fs=self.fs,
            dtype=self.dtype,
            bcs="damp" if self.kind in ("acoustic", "tti", "self_adjoint") else "mask",
            dt=self.dt,
            **self.materials(),
        )

    def solver(self, **options):
        from examples.seismic import AcquisitionGeometry

        model = self.model()
        places = (np.array(x) * self.h for x in (self.receivers, self.sources))
        geometry = AcquisitionGeometry(
            model,
            *places,
            0,
            self.duration,
            f0=self.peak,
            src_type="Ricker",
            t0w=self.delay / self.peak,
            interpolation=self.interpolation,
        )
        solver = getattr(import_module(f"examples.seismic.{self.kind}"), SOLVERS[self.kind])
        return solver(model, geometry, space_order=self.order, **self.options | options)

    def traces(self):
        return traces_of(self.solver().forward())

    def truth(self, dtype=np.float64):
        """A wave needs the whole run to cross the extra cells and come back."""
        cells = int(self.vp.max() * self.duration / np.min(self.h) / 2) + 2 * self.order
        return replace(self.grown(cells), nbl=0, dtype=dtype).traces()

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


def traces_of(returned):
    """Receiver functions × steps × points, of all that a solver's `forward` returns."""
    return np.array([x.data for x in returned if getattr(x, "is_SparseTimeFunction", False)], float)


def error(traces, exact):
    """The worst of any receiver functions, each of which has its own unit."""
    if np.ndim(exact) == 3:
        return max(map(error, np.reshape(traces, exact.shape), exact))
    return np.linalg.norm(traces - exact) / np.linalg.norm(exact)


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
