# Ground-penetrating radar in the time domain: a PML for gprMax, over a buried pipe, in m and s.
h: 0.002
box:
  permittivity: {file: ground.npy}   # the part between the PMLs, from the top down
time:
  step: 4.717308e-12      # as gprMax prints it: h/(c·√2) in 2-D, and h/(c·√3) in 3-D
  duration: 2e-9
  source: {ricker: 2e9}
solver: gprmax

n: 10                     # cells in each PML; or `tol`
