# A seismic model in the time domain: a PML for Deepwave's acoustic propagator, in m and s.
h: 20
box:
  velocity: {file: box.npy, axes: zx}   # add `density` if your run has one
time:
  step: 0.0015            # the step that the solver takes
  duration: 1.5
  source: {ricker: 6}     # the peak frequency; or {band: [2, 15]}, or {file: wavelet.txt}
  margin: 2               # sources and receivers stay this many cells from the PML
stencil: {order: 4}       # Deepwave's `accuracy`
solver: deepwave          # or cpml, for your own code; or deepwave-scalar

tol: 1e-3                 # the relative reflection error; or `n`, the cells in each PML
