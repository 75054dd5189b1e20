"""From a waveguide to a measured grid: samples, fitting, and checks on the whole spectrum."""
