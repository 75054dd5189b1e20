# One period of a structure at oblique incidence, open above and below, in µm.
h: 0.02
wavelength: 1.55
box:
  permittivity: {file: ground.npy}   # may be negative or complex away from the open sides
  left: {bloch: 0.8}      # u gains exp(0.8i) in a period; or `periodic`
  right: {bloch: 0.8}

tol: 1e-6
