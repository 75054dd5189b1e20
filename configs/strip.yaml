# Maxwell's equations: a silicon strip on oxide that runs out of the box, in µm.
# Try: rkfd solve out.h5 --source 0.22,0,0 --component y --plot strip.png
h: 0.055
wavelength: 1.55
polarization: vector      # a Yee mesh
box:
  permittivity: {file: strip.npy}   # z, y, x: half of the strip, which runs along x
  front: pec              # the mirror planes: pec or pmc
  left: pmc

tol: 1e-3
