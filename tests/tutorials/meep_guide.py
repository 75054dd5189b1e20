"""A continuous source in a straight guide. The case is that of Meep's first tutorial."""

import meep as mp
import numpy as np

core = mp.Block(mp.Vector3(mp.inf, 1, mp.inf), material=mp.Medium(epsilon=12))
current = mp.Source(mp.ContinuousSource(frequency=0.15), mp.Ez, mp.Vector3(-7))
sim = mp.Simulation(
    mp.Vector3(16, 8), 10, geometry=[core], sources=[current], boundary_layers=[mp.PML(1.0)]
)
sim.run(until=200)

field = np.abs(sim.get_array(mp.Ez, center=mp.Vector3(3), size=mp.Vector3(8, 6)))
print(f"The field three units from the axis is {field[:, 0].max() / field.max():.2f} of the peak.")
assert field[:, 0].max() < field.max() / 10
