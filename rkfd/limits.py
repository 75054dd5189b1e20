"""The largest inputs that rkfd accepts. Each is checked before its memory is allocated."""

MODES = 30_000_000  # eigenvalues of a waveguide's transverse operator
DEGREE = 400  # points in a grid, which is the degree of its rational function
LAYER_NODES = 2_000_000  # mesh nodes through the layers of the medium beyond the cut
NODE_MODE_PRODUCTS = 1e11  # steps of the DtN recurrence: some ten minutes
KEPT_FIELD = 300_000  # modes up to which `solve` keeps a guide's field
INTERVALS = 100  # in `operator.intervals`
RESONANCES = 100_000  # real poles of the DtN function that are located
FREQUENCIES = 20_000  # in one sweep
WINDOWS_WORKERS = 61  # a process there can wait on 63 handles, and the pool needs two
SWEEP_LAYERS = 20_000_000  # frequencies × layers

BOX_NODES = 2**28
SWEEP_NODES = 2**30  # frequencies × nodes of a box: each part of a sweep holds the model
FACTOR_ENTRIES = 1_000_000_000  # in a box's LU factors, which SuperLU counts in 32 bits

LAYER_CELLS = 100  # the width of a PML
TIME_STEPS = 5_000_000

DENSE_HERMITIAN = 6000  # rows of a Hermitian matrix that goes to a dense eigensolver
DENSE_GENERAL = 4000  # rows of any other matrix that does
LOW_MODES = 5000  # eigenvalues that the sparse eigensolver is asked for
MATRIX_ROWS = 5_000_000
MATRIX_ENTRIES = 70_000_000  # SuperLU sizes its work as 30 times this, in 32-bit integers

CONFIG_BYTES = 32 * 2**20
TABLE_BYTES = 64 * 2**20
MATRIX_BYTES = 4 * 2**30
MATRIX_TEXT_BYTES = 2**30
YAML_DEPTH = 20
YAML_VALUES = 2_100_000  # with aliases expanded
