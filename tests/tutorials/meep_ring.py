"""The modes of a ring. The case is from Meep's basic tutorial, which finds one at 0.147 with a Q of 316."""

import meep as mp

ring = [mp.Cylinder(2, material=mp.Medium(index=3.4)), mp.Cylinder(1)]
current = mp.Source(mp.GaussianSource(0.15, fwidth=0.1), mp.Ez, mp.Vector3(1.1))
sim = mp.Simulation(
    mp.Vector3(16, 16),
    10,
    geometry=ring,
    sources=[current],
    symmetries=[mp.Mirror(mp.Y)],
    boundary_layers=[mp.PML(2)],
)
modes = mp.Harminv(mp.Ez, mp.Vector3(1.1), 0.15, 0.1)
sim.run(mp.after_sources(modes), until_after_sources=300)

assert any(abs(mode.freq - 0.147) < 1e-3 and 300 < mode.Q < 360 for mode in modes.modes)
