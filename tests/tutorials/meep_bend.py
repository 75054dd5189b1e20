"""What a sharp bend lets through, beside a straight guide. The case is from Meep's basic tutorial."""

import meep as mp
import numpy as np

GLASS, BAND = mp.Medium(epsilon=12), (0.15, 0.1, 20)


def fluxes(shapes, outlet):
    current = mp.Source(
        mp.GaussianSource(0.15, fwidth=0.1), mp.Ez, mp.Vector3(-7, -11.5), size=mp.Vector3(0, 1)
    )
    sim = mp.Simulation(
        mp.Vector3(16, 32), 10, geometry=shapes, sources=[current], boundary_layers=[mp.PML(1.0)]
    )
    monitor = sim.add_flux(*BAND, outlet)
    sim.run(until_after_sources=mp.stop_when_fields_decayed(50, mp.Ez, outlet.center, 1e-3))
    return np.array(mp.get_fluxes(monitor))


straight = [mp.Block(mp.Vector3(mp.inf, 1, mp.inf), center=mp.Vector3(0, -11.5), material=GLASS)]
bent = [
    mp.Block(mp.Vector3(12, 1, mp.inf), center=mp.Vector3(-2, -11.5), material=GLASS),
    mp.Block(mp.Vector3(1, 28, mp.inf), center=mp.Vector3(3.5, 2), material=GLASS),
]
sent = fluxes(straight, mp.FluxRegion(mp.Vector3(7, -11.5), mp.Vector3(0, 2)))
share = fluxes(bent, mp.FluxRegion(mp.Vector3(3.5, 14.5), mp.Vector3(2))) / sent
print(f"The bend lets through {share.min():.2f} to {share.max():.2f} of the power.")
assert 0 < share.min() < share.max() < 0.6
