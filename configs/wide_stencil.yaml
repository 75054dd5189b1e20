# A velocity model in the frequency domain, on a stencil of fourth order, in m and m/s.
h: 20
frequency: 10
box:
  velocity: {file: box.npy, axes: zx}
  top: dirichlet
stencil:
  order: 4                # 2, 4, 6 or 8
  form: central           # or staggered, which allows a density

tol: 1e-6
