"""One shot over two layers. The case is that of Devito's first seismic tutorial."""

import numpy as np
from examples.seismic import AcquisitionGeometry, Model
from examples.seismic.acoustic import AcousticWaveSolver

speeds = np.full((101, 101), 2.5, np.float32)
speeds[:, :51] = 1.5
model = Model(
    vp=speeds,
    origin=(0, 0),
    shape=speeds.shape,
    spacing=(10, 10),
    space_order=2,
    nbl=10,
    bcs="damp",
)
receivers = np.column_stack([np.linspace(0, 1000, 101), np.full(101, 20.0)])
survey = AcquisitionGeometry(
    model, receivers, np.array([[500.0, 20]]), 0, 1000, f0=0.010, src_type="Ricker"
)
record, _, _ = AcousticWaveSolver(model, survey, space_order=2).forward()

late = np.abs(record.data[-20:, 50]).max() / np.abs(record.data).max()
print(f"What is left by the source at the end: {late:.1e}")
assert late < 1e-3
