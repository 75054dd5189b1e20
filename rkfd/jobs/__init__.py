"""What the commands do: fit, check, convergence, inspect, solve and sweep."""
