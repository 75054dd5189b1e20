# The outside of a circle, with a slow shell round it.
geometry: {circle: 1}      # the radius of the cut; x = r - 1
N: 400                     # nodes round it; or operator: {matrix: K, mass: M} from your mesh
frequency: 1
layers:
  - {thickness: 1, velocity: 0.4}
halfspace: {velocity: 0.8}

tol: 1e-6
