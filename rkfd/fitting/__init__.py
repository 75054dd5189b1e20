"""From a waveguide to a grid whose errors are measured on its whole spectrum.

A `guide.Waveguide` has a DtN function f and a spectrum. A `target.Target` picks a few samples of f
for `rkfd.rational` to fit, and measures the resulting grid everywhere. `verified` goes round that
loop, adding the samples that were missed, and `proof` bounds what any other grid could do.

A target has a part for each way of knowing a spectrum: `mode_target` for eigenvalues,
`interval_target` for intervals, and `contour_target` for the path of a box's side. `metrics`
defines the errors, and `diagnostics` has the refusals and warnings.
"""
