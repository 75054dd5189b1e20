"""The frequency-domain box: a 2-D or 3-D model with a grid on each of its open sides."""
