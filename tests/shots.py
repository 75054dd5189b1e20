"""Runs of Deepwave and gprMax as their users write them, for the adapters that need no config."""

import numpy as np
import peers

H, STEP, STEPS, PEAK = 10.0, 0.002, 250, 12.0
SOURCE_NAMES = {
    "scalar": [""],
    "acoustic": ["_volume_rate", "_p"],
    "viscoacoustic": ["_pressure_rate"],
    "elastic": ["_y"],
    "elastic_vti": ["_y"],
    "acoustic_vti": ["_sigma_v"],
}
RECORDED = {"scalar": "", "elastic": "_y", "elastic_vti": "_y", "acoustic_vti": "_sigma_v"}


def layered(shape=(20, 26), upper=1800.0, lower=2300.0):
    rows = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    return np.where(rows < shape[0] // 2, upper, lower) + np.zeros(shape)


def models(name, velocity, epsilon=0.2, delta=0.1, q=20.0):
    """In the order that the propagator takes them. Where the velocity is 0 there is a vacuum."""
    density = 2000.0 * (velocity > 0)
    buoyancy, c33 = (velocity > 0) / 2000.0, density * velocity**2
    c55 = c33 / 3 * ("elastic" in name)
    c11, c13 = c33 * (1 + 2 * epsilon), np.sqrt((c33 - c55) * (c33 * (1 + 2 * delta) - c55)) - c55
    return {
        "scalar": [velocity],
        "acoustic": [velocity, density],
        "viscoacoustic": [velocity, density, q + 0 * velocity],
        "elastic": [c33 - 2 * c55, c55, buoyancy],
        "elastic_vti": [c11, c13, c33, c55, buoyancy],
        "acoustic_vti": [c11, c13, c33, buoyancy],
    }[name]


def deepwave_shot(
    name, arrays, sources, receivers, pad=0, peak=PEAK, steps=STEPS, step=STEP, **options
):
    """Shots × receivers × steps. With `pad`, the model is drawn out by so many cells. `sent` and
    `recorded` are the endings of Deepwave's arguments, such as `_x`."""
    import inspect

    import deepwave
    import torch

    propagator, count = getattr(deepwave, name), np.ndim(arrays[0])
    widths = np.broadcast_to(options.get("pml_width", 20), 2 * count).reshape(-1, 2)
    pads = pad * (widths > 0)
    arrays = [x if torch.is_tensor(x) else torch.tensor(np.pad(x, pads, "edge")) for x in arrays]
    known = inspect.signature(propagator).parameters
    usual = next(x for x in SOURCE_NAMES[name] if f"source_amplitudes{x}" in known)
    kind, recorded = options.pop("sent", usual), options.pop("recorded", RECORDED.get(name, "_p"))
    peaks = np.broadcast_to(peak, len(sources))
    wavelets = [deepwave.wavelets.ricker(x, steps, step, 1.5 / x, arrays[0].dtype) for x in peaks]
    options |= {
        f"source_amplitudes{kind}": torch.stack(wavelets)[:, None],
        f"source_locations{kind}": torch.tensor(np.add(sources, pads[:, 0]))[:, None],
        f"receiver_locations{recorded}": torch.tensor(np.add(receivers, pads[:, 0])).repeat(
            len(sources), 1, 1
        ),
        "pml_freq": float(peaks[0]),
    }
    options |= {"q_freq": float(peaks[0])} if name == "viscoacoustic" else {}
    options |= {"c66": 1.2 * arrays[3]} if (name, count) == ("elastic_vti", 3) else {}
    out = propagator(*arrays, H, step, **options)
    return next(x for x in tuple(out)[::-1] if x is not None and x.numel())


def deepwave_error(found, name, arrays, sources, receivers, fastest=3000, **options):
    """For each shot, against a domain too large to echo."""
    steps, step = options.get("steps", STEPS), options.get("step", STEP)
    widths = 4 * (np.broadcast_to(options.get("pml_width", 20), 2 * np.ndim(arrays[0])) > 0)
    pad, options = int(fastest * steps * step / H / 2) + 6, options | {"pml_width": widths.tolist()}
    exact = deepwave_shot(name, arrays, sources, receivers, pad, **options)
    return peers.errors(found.detach().numpy(), exact.numpy())


def gprmax_model(
    materials="#material: 5 0 1 0 ground",
    pad=0,
    cells=10,
    mode="TM",
    extra="",
    steps=400,
    size=(44, 30),
):
    """Ground under air, with y upwards, a dipole just above it, and receivers along it."""
    rim, is_te = cells + pad, mode == "TE"

    def place(x, y, z=None):
        return f"{(x + rim) * 0.002:.4f} {(y + rim) * 0.002:.4f} {0.002 * (is_te if z is None else z):.4f}"

    width, height = size
    return [
        *["#domain_mode: TE"] * is_te,
        f"#domain: {place(width + rim, height + rim, 1).rpartition(' ')[0]} {'inf' if is_te else 0.002}",
        "#dx_dy_dz: 0.002 0.002 0.002",
        f"#time_window: {steps}",
        f"#pml_cells: {cells} {cells} 0 {cells} {cells} 0",
        "#omp_threads: 1",
        materials,
        f"#box: 0 0 0 {place(width + rim, height - 12, 1 + is_te)} ground",
        "#waveform: ricker 1 2e9 pulse",
        f"#hertzian_dipole: {'x' if is_te else 'z'} {place(8, height - 10)} pulse",
        *(f"#rx: {place(x, height - 10)}" for x in range(16, width - 2, 8)),
        extra,
    ]


def gprmax_error(found, **model):
    exact = peers.gprmax_traces(gprmax_model(**model, pad=int(0.36 * model.get("steps", 400))))
    return peers.errors(found, exact)[0]


GROUNDS = {
    "wet clay": {"materials": "#material: 20 0.1 1 0 ground"},
    "Debye water": {
        "materials": "#material: 4.9 0 1 0 ground\n#add_dispersion_debye: 1 30 9.2e-12 ground"
    },
    "magnetic soil": {"materials": "#material: 4 0 4 0 ground"},
    "TE": {"mode": "TE"},
    "Lorentz": {
        "materials": "#material: 3 0 1 0 ground\n#add_dispersion_lorentz: 1 3 6e9 2e9 ground"
    },
    "Drude": {"materials": "#material: 2 0 1 0 ground\n#add_dispersion_drude: 1 3e9 2e9 ground"},
    "metal": {"materials": "#material: 1 inf 1 0 ground"},
}
