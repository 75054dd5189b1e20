# A sedimentary basin from a table of velocity, density and Q, in m and m/s.
# The file may also be a TauP model (.tvel, .nd) or a LAS well log.
N: 600
h: 5
frequency: 10
profile: {file: basin.csv, top: 100, bottom: 900}   # below 900 m it stays as it is there

tol: 1e-6
