"""Write tables as people have them, read them as media, and compare the media."""

import numpy as np

import rkfd


def read(file, h=2, frequency=40, **profile):
    return rkfd.load_config(
        {"N": 30, "h": h, "frequency": frequency, "profile": {"file": file, **profile}}
    )


def is_same(first, second):
    points = first.eigenvalues()
    return np.allclose(second.eigenvalues(), points, 1e-7, 0) and np.allclose(
        second.dtn(points), first.dtn(points), 1e-6, 0
    )


def rows(*columns, between=" ", each=1):
    cells = [
        [cell if isinstance(cell, str) else f"{cell:.13f}" for cell in row]
        for row in zip(*np.broadcast_arrays(*(np.array(c, object) for c in columns)), strict=True)
    ]
    size = -(-len(columns) // each)
    return "".join(
        between.join(row[j : j + size]) + "\n" for row in cells for j in range(0, len(row), size)
    )


def las(
    curves, data, well="", version="VERS. 2.0 :\nWRAP. NO :", sections=("~Curve", "~A  DEPT DT")
):
    listed = "".join(f"{curve} : a curve\n" for curve in curves.split("|"))
    return f"~Version\n{version}\n~Well\nNULL. -999.25 :\n{well}\n{sections[0]}\n{listed}{sections[1]}\n{data}"


def typed(layers, halfspace, **keys):
    return rkfd.load_config(
        {"N": 30, "h": 2, "frequency": 40, "layers": layers, "halfspace": halfspace} | keys
    )
