"""The equations in a box: each one's system on given steps, and its waves."""
