"""Sizes above which a fit or a model file is refused at once. All are far above real use."""

MAX_INPUTS = 64
MAX_OUTPUTS = 256
MAX_ORDER = 50
MAX_HORIZON = 10_000
MAX_DELAY = 10_000
MAX_SAMPLES = 10_000_000

MAX_HORIZONS = 500  # for one output; `paper` fits every horizon, so this limits its longest too
MAX_DIMENSIONS = 1000  # of one feasible set
MAX_FACETS = 20_000  # of one feasible set; leaving facets out only widens the bounds
MAX_STATES = 64
MAX_SENSORS = 8  # of one output
MAX_LAG = 32  # samples between two of them
MAX_LEVELS = 64  # at which the noise is given
MAX_MEMORY = MAX_HORIZON + MAX_ORDER + MAX_DELAY
MAX_HISTORY = 20_000_000  # numbers in all of a filter's ring buffers
MAX_REGRESSOR_CELLS = 100_000_000  # samples times dimensions, for one horizon

# The shape of a model's hindsight. The file holds weights for exactly these, so a change is a new format.
HINDSIGHT_DELAY = 24  # samples after which an estimate is checked
CORRECTION_LAGS = 12  # values that the correction reads one by one
# Older ones pass a chain of low-pass filters, two for each pole.
AVERAGE_POLES = (0.7, 0.85, 0.93, 0.97, 0.99)

MAX_FILE_BYTES = 512 * 2**20
MAX_METADATA_BYTES = 16 * 2**20
