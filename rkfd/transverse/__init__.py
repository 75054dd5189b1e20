"""The operators T across a waveguide, and the spectra of A = T − k_inf²·I.

Each kind of operator has `size`, `hermitian`, `modes` (None if the eigenvectors are unknown), and
`spectrum(shift, smooth_from)`. There `shift` is k_inf², and eigenvalues of A above `smooth_from`
may be given as an interval, since the DtN function is smooth there.
"""
