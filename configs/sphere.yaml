# The outside of a sphere, for the spherical harmonics up to degree 200.
geometry: {sphere: 1}
operator: {orders: 200}    # or {matrix: K, mass: M}: the Laplace-Beltrami operator of your mesh
k_inf: 16

tol: 1e-6
