# P waves at 1 Hz in a two-layer crust over the mantle, in km and km/s.
# Try: rkfd sweep config.yaml --frequencies 0.2:1:17
N: 800
h: 0.25
frequency: 1
layers:              # each may also have a density, and a q for attenuation
  - {thickness: 20, velocity: 5.8}
  - {thickness: 15, velocity: 6.5}
halfspace: {velocity: 8.04}

tol: 1e-6
