# A seismic model in time: layers for Deepwave's acoustic propagator, in m and s.
h: 20
box:
  velocity: {file: box.npy, axes: zx}   # add `density` if your run has one
time:
  step: 0.0015            # the step that the solver takes
  duration: 1.5
  source: {ricker: 6}     # the peak frequency; or {band: [2, 15]}, or {file: wavelet.txt}
  margin: 2               # sources and receivers stay this many cells from a layer
stencil: {order: 4}       # Deepwave's `accuracy`
solver: deepwave          # or cpml, for your own code; or deepwave-scalar

tol: 1e-3                 # of the wavefield; or `n`, the cells in each layer
