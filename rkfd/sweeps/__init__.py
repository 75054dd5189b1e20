"""Many frequencies, on local workers or a cluster."""
