"""Runs of Deepwave and gprMax, with their own layers, with fitted ones, and with no echo."""

import contextlib
import io
import math
import tempfile
from pathlib import Path

import h5py
import numpy as np
import steppers

import rkfd

LIGHT = 299792458.0
REASON = "it is in the extra `peers`: pip install '.[peers]'"


def deepwave_run(config, nodes, widths, pad=0, durations=1, dtype="float64", every=1, **options):
    """The field at every `every`th node inside the margin, as sources × receivers × steps."""
    import deepwave
    import torch

    box, time, kind = config["box"], config["time"], getattr(torch, dtype)
    shape = np.shape(box["velocity"])
    pads = np.reshape([pad] * 2 * len(shape), (-1, 2))
    pads[0, 0] *= "top" not in box

    def model(key):
        return torch.tensor(
            np.pad(np.broadcast_to(box.get(key, 1.0), shape), pads, "edge"), dtype=kind
        )

    wavelet = torch.tensor(steppers.wavelet_of(config, durations), dtype=kind).repeat(
        len(nodes), 1, 1
    )
    grid = np.meshgrid(
        *(np.arange(p.start, p.stop, every) for p in steppers.inside(config)), indexing="ij"
    )
    if "receivers" in time:  # a row of them
        grid = [np.full_like(grid[0][0], time["receivers"]["z"][0] / config["h"]), grid[1][0]]
    receivers = torch.tensor(np.reshape(grid, (len(shape), -1)).T + pads[:, 0]).repeat(
        len(nodes), 1, 1
    )
    sources = torch.tensor(np.add(nodes, pads[:, 0]))[:, None]
    if isinstance(widths, int):
        widths = [widths * ("top" not in box)] + [widths] * (2 * len(shape) - 1)
    options |= {
        "pml_width": widths,
        "pml_freq": time["source"]["ricker"],
        "accuracy": config["stencil"]["order"],
    }
    mesh, v, rho = (config["h"], time["step"]), model("velocity"), model("density")
    if config["solver"] == "deepwave-scalar":
        return deepwave.scalar(
            v,
            *mesh,
            source_amplitudes=wavelet,
            source_locations=sources,
            receiver_locations=receivers,
            **options,
        )[-1].numpy()
    if "shear_velocity" not in box:
        out = deepwave.acoustic(
            v,
            rho,
            *mesh,
            source_amplitudes_volume_rate=wavelet,
            source_locations_volume_rate=sources,
            receiver_locations_p=receivers,
            **options,
        )
        return out[-1 - len(shape)].numpy()
    mu = rho * model("shear_velocity") ** 2
    solid = [rho * v**2 - 2 * mu, mu, 1 / rho]
    if "top" in box:  # a row of vacuum
        solid = [torch.nn.functional.pad(part, (0, 0, 1, 0)) for part in solid]
        sources[..., 0] += 1
        receivers[..., 0] += 1
    out = deepwave.elastic(
        *solid,
        *mesh,
        source_amplitudes_y=wavelet,
        source_locations_y=sources,
        receiver_locations_y=receivers,
        receiver_locations_x=receivers,
        **options,
    )
    return np.concatenate([out[-2].numpy(), out[-1].numpy()], axis=1)


def deepwave_truth(config, nodes, **options):
    reach = np.max(config["box"]["velocity"]) * config["time"]["duration"] / np.min(config["h"])
    return deepwave_run(config, nodes, 4, math.ceil(reach / 2) + 10, **options)


def deepwave_fitted(result, config, nodes, **options):
    with rkfd.adapters.deepwave(result):
        return deepwave_run(config, nodes, result.widths, **options)


def errors(found, exact):
    """For each shot; or for each of several runs of one shot."""
    return np.linalg.norm((found - exact).reshape(len(found), -1), axis=1) / np.linalg.norm(
        exact.reshape(len(exact), -1), axis=1
    )


def ground(shape=(51, 81), h=0.002, duration=2e-9):
    """Air over ground of permittivity 5, under a source of 2 GHz."""
    permittivity = np.ones(shape)
    permittivity[shape[0] // 2 :] = 5
    time = {
        "step": h / LIGHT / math.sqrt(len(shape)),
        "duration": duration,
        "source": {"ricker": 2e9},
    }
    return {"h": h, "box": {"permittivity": permittivity}, "time": time, "solver": "gprmax"}


def gprmax_run(config, node, cells, pad=0, every=6, extra=""):
    """The electric field at receivers inside the margin. `node` counts from the bottom, as x, y(, z)."""
    h, counts = config["h"], np.array(config["box"]["permittivity"].shape[::-1])
    is_te = config.get("polarization") == "tm"  # gprMax names the mode the other way round
    flat, rim = len(counts) == 2, cells + pad

    def place(index, depth=0):
        return " ".join(f"{x * h:.6f}" for x in (*index, *[depth] * flat))

    whole = counts - 1 + 2 * rim
    receivers = np.reshape(
        np.meshgrid(*(np.arange(2, n - 2, every) for n in counts)), (len(counts), -1)
    ).T
    if is_te or not flat:  # the manual leaves out the charges' own field
        receivers = receivers[np.abs(receivers - node).max(axis=1) > 2]
    lines = [
        *["#domain_mode: TE"] * is_te,
        f"#domain: {place(whole, 1)}".replace(f" {h:.6f}", " inf" if is_te else f" {h:.6f}"),
        f"#dx_dy_dz: {h} {h} {h}",
        f"#time_window: {config['time']['duration']}",
        f"#pml_cells: {cells} {cells} {cells * (not flat)} {cells} {cells} {cells * (not flat)}",
        "#material: 5 0 1 0 ground",
        f"#box: 0 0 0 {place([*whole[:-1], rim + counts[-1] // 2], 1 + is_te)} ground",
        "#omp_threads: 1",
        "#waveform: ricker 1 2e9 pulse",
        f"#hertzian_dipole: {'y' if is_te else 'z'} {place(np.add(node, rim), is_te)} pulse",
        *(f"#rx: {place(receiver + rim, is_te)}" for receiver in receivers),
        extra,
    ]
    return gprmax_traces(lines)


def gprmax_plate(cells, gap):
    """E along a metal plate of 25 × 100 mm, at the corner opposite a dipole."""

    def place(*millimetres):
        return " ".join(f"{(x + 3 + cells + gap) / 1000:.3f}" for x in millimetres)

    rim = 3 + cells + gap
    lines = [
        f"#domain: {place(25 + rim, 100 + rim, rim)}",
        "#dx_dy_dz: 0.001 0.001 0.001",
        "#time_window: 2100",
        "#omp_threads: 1",
        "#time_step_stability_factor: 0.99",
        f"#pml_cells: {cells}",
        "#waveform: gaussiandotnorm 1 9.42e9 pulse",
        f"#hertzian_dipole: z {place(0, 0, 1)} pulse",
        f"#plate: {place(0, 0, 0)} {place(25, 100, 0)} pec",
        f"#rx: {place(25, 101, 0)}",
    ]
    return gprmax_traces(lines)[0, 0, 1]


def gprmax_traces(lines, precision="double"):
    import gprMax

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.in").write_text("\n".join(lines) + "\n")
        with contextlib.redirect_stdout(io.StringIO()):
            gprMax.run(
                inputfile=str(path), hide_progress_bars=True, log_level=40, cpu_precision=precision
            )
        with h5py.File(path.with_suffix(".h5")) as file:
            return np.array(
                [[[rx[key][()] for key in ("Ex", "Ey", "Ez")] for rx in file["rxs"].values()]]
            )


def soft_layer(shape=(40, 80), soft=(8, 2.5, 1, 1.8), hard=(9, 5, 2.5), peak=0.04, duration=600):
    """Soil under a free surface and over rock: thickness, P speed, S speed and density."""
    box = {"top": "free"}
    for key, upper, lower in zip(
        ("velocity", "shear_velocity", "density"), soft[1:], hard, strict=True
    ):
        box[key] = np.where(np.arange(shape[0]) < soft[0], upper, lower)[:, None] + np.zeros(shape)
    time = {"step": 0.41 / hard[0], "duration": duration, "source": {"ricker": peak}}
    return {
        "h": 1,
        "box": box,
        "time": time,
        "stencil": {"order": 4},
        "solver": "deepwave",
        "n": 20,
    }


def growth(traces, durations):
    """The largest value at the end, over that of the first half duration."""
    count = traces.shape[-1] // durations
    with np.errstate(invalid="ignore"):
        return float(
            np.nan_to_num(
                np.abs(traces[..., -count // 3 :]).max() / np.abs(traces[..., : count // 2]).max(),
                nan=np.inf,
            )
        )


def gradient_mismatch(result, config):
    """Of a misfit's slope along a random change of the velocity, against finite differences."""
    import deepwave
    import torch

    velocity, density = (torch.tensor(config["box"][key]) for key in ("velocity", "density"))
    change = torch.tensor(np.random.default_rng(0).standard_normal(velocity.shape))
    shot = {
        "source_amplitudes_volume_rate": torch.tensor(steppers.wavelet_of(config))[None, None],
        "source_locations_volume_rate": torch.tensor([[[2, 4]]]),
        "receiver_locations_p": torch.tensor([[[2, 20], [15, 9]]]),
        "pml_freq": config["time"]["source"]["ricker"],
    }

    def misfit(model):
        out = deepwave.acoustic(
            model, density, config["h"], config["time"]["step"], pml_width=result.widths, **shot
        )
        return (out[-3] ** 2).sum()

    with rkfd.adapters.deepwave(result):
        slope = (misfit(velocity + 0.01 * change) - misfit(velocity - 0.01 * change)) / 0.02
        misfit(velocity.requires_grad_()).backward()
    return float(abs((velocity.grad * change).sum() / slope - 1))
