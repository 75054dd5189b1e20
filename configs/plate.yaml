# An elastic plate with a backward mode, on which a PML fails, in mm and µs.
# Try: rkfd solve out.h5 --source 1,10 --component z --plot plate.png
h: 0.25
frequency: 0.56           # MHz
box:
  velocity: 5.9           # steel: P waves
  shear_velocity: 3.2     # 0 is a fluid
  density: 7.85
  shape: [20, 120]
  top: free               # or rigid
  bottom: free

tol: 1e-6
