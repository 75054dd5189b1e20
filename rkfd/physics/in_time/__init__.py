"""The time-domain equations, one module each, and the model and the wavelet that they run on."""
