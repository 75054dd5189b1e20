# An Acoustics Toolbox environment with an elastic bottom, cut 20 m above the sea bed.
# x is depth. The grid replaces the rest of the water, the sediment and the rock.
N: 400
h: 2
frequency: 50
profile: {file: ocean.env, top: 80}

tol: 1e-6
