"""The equations in time, one module each, and the model and the wavelet that they run on."""
