"""One module declares each solver, as data. `known.py` names them all."""
