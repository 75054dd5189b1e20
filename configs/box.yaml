# A velocity model under a free surface, open on its other three sides, in m and m/s.
# Try: rkfd solve out.h5 --source 40,800 --plot field.png
h: 20                # the step, or one for each axis as [z, x]
frequency: 10
box:
  velocity: {file: box.npy, axes: zx}   # also .npz, .mat, HDF5, SEG-Y, or raw binary with a shape
  top: dirichlet     # each side is open, unless it is dirichlet or neumann

tol: 1e-6            # of the field in the box, for a source at any node
