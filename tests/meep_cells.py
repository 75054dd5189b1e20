"""Simulations in Meep, and their truth: a larger cell with a far thicker PML of Meep's own."""

from dataclasses import dataclass, field, replace

import numpy as np

REASON = "Meep is on conda-forge: see scripts/setup-meep"
SMOOTH = {"pml_profile": lambda u: u**4, "R_asymptotic": 1e-25}  # for a thick PML


@dataclass(frozen=True)
class Case:
    """Shapes that reach a layer must be infinite. `size` is that between the layers."""

    size: tuple
    sources: list
    geometry: list = ()
    duration: float = 40.0
    resolution: int = 20
    pixels: float = 6  # of PML
    open: tuple = ((1, 1), (1, 1), (1, 1))  # the low and the high end of x, y and z
    gap: int = 0  # pixels before the PML
    components: tuple = ("Ez",)
    options: dict = field(default_factory=dict)

    def simulation(self, **layer):
        import meep as mp

        mp.verbosity(0)
        ends = np.array(self.open) * (np.array(self.box) > 0)[:, None]
        pads = ends * (np.ceil(self.pixels) + self.gap) / self.resolution
        layers = [
            mp.PML(self.pixels / self.resolution, axis, (mp.Low, mp.High)[end], **layer)
            for axis, end in np.argwhere(ends).tolist()
        ]
        cell = mp.Vector3(*self.box + pads.sum(axis=1))
        sources = [x(cell) if callable(x) else x for x in self.sources]
        return mp.Simulation(
            cell,
            self.resolution,
            geometry_center=mp.Vector3(*np.diff(pads)[:, 0] / 2),
            geometry=list(self.geometry),
            sources=sources,
            boundary_layers=layers,
            **self.options,
        )

    @property
    def box(self):
        return np.pad(np.array(self.size, float), (0, 3 - len(self.size)))

    def fields(self, every=0.35, sim=None, **layer):
        """Times × points, from two pixels inside the layers, and away from each dipole's charge."""
        import meep as mp

        sim, found = sim or self.simulation(**layer), []
        size = mp.Vector3(*np.maximum(self.box - 5.2 / self.resolution, 0))
        where = {"center": mp.Vector3(), "size": size}

        def record(sim):
            found.append([sim.get_array(getattr(mp, x), **where).ravel() for x in self.components])

        sim.run(mp.at_every(every, record), until=self.duration)
        places = np.meshgrid(*sim.get_array_metadata(**where)[:3], indexing="ij")
        is_apart = np.ones(places[0].shape, bool)
        for source in (x for x in sim.sources if len(self.components) > 1 and not x.size.norm()):
            gaps = [np.abs(x - at) for x, at in zip(places, source.center, strict=True)]
            is_apart &= np.max(gaps, axis=0) > 2.5 / self.resolution
        return np.array(found)[..., is_apart.ravel()].reshape(len(found), -1)

    def truth(self, pixels=100, gap=20, **options):
        gap += int(pixels + gap - np.ceil(self.pixels)) % 2  # or Meep would move its grid
        return replace(self, pixels=pixels, gap=gap).fields(**SMOOTH, **options)


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def dipole(component, *place, frequency=0.65, width=0.25, **pulse):
    import meep as mp

    pulse = mp.GaussianSource(frequency, fwidth=width, **pulse)
    return mp.Source(pulse, getattr(mp, component), mp.Vector3(*place))


def slab(medium, width, middle=0.0, axis=1):
    import meep as mp

    size, centre = [mp.inf] * 3, [0] * 3
    size[axis], centre[axis] = width, middle
    return mp.Block(mp.Vector3(*size), center=mp.Vector3(*centre), material=medium)


def strip(component="Ez", pixels=6):
    """100 × 56 pixels: a strip of permittivity 8 beside a disc, with its source inside."""
    import meep as mp

    glass = mp.Medium(epsilon=8)
    shapes = [slab(glass, 0.3, -0.4), mp.Cylinder(0.5, center=mp.Vector3(0.3, 0.4), material=glass)]
    source = dipole(component, -1.5, -0.4)
    return Case((5, 2.8), [source], shapes, 70, pixels=pixels, components=(component,))


def random_case(seed):
    import meep as mp

    random = np.random.default_rng(seed)
    is_3d, resolution = seed % 7 == 6, int(random.choice([12, 16, 20]))
    size = random.integers(*((14, 22, 3) if is_3d else (30, 70, 2))) / resolution
    frequency = resolution / random.uniform(24, 45)
    poles = [mp.LorentzianSusceptibility(2.5 * frequency, 0.2 * frequency, sigma=1.2)]
    media = [
        mp.Medium(epsilon=random.uniform(2, 9)),
        mp.Medium(epsilon=random.uniform(2, 9)),
        mp.Medium(epsilon=3, D_conductivity=0.3 * frequency),
        mp.Medium(epsilon=2, E_susceptibilities=poles),
    ]
    shapes = [
        slab(media[random.integers(4)], random.uniform(0.1, 0.3) * size[1], 0.1 * size[1]),
        mp.Sphere(0.15 * size.min(), center=mp.Vector3(0.2 * size[0]), material=media[0]),
    ]
    if random.integers(2):
        shapes.insert(0, slab(mp.Medium(epsilon=2.1), 100, -50 - 0.2 * size[1]))
    component = ("Ez", "Hz", "Ey")[seed % 3] if not is_3d else "Ez"
    place = random.uniform(-1, 1, len(size)) * (size / 2 - 3 / resolution)
    width = frequency * random.uniform(0.3, 1)
    ends, options = [(1, 1)] * 3, {}
    if (kind := random.integers(5)) == 0:
        ends[0], options = (0, 0), {"k_point": mp.Vector3(random.uniform(0, 0.5) / size[0])}
    elif kind == 1:
        ends[1] = 0, 1
    return Case(
        tuple(size),
        [dipole(component, *place, frequency=frequency, width=width)],
        shapes,
        10 / width + 4 * size.max(),
        resolution,
        int(random.integers(5, 11)),
        tuple(ends),
        components=("Ex", "Ey", "Ez") if is_3d or component == "Ey" else (component,),
        options=options,
    )
