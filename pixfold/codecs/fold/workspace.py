"""What fold's kernels share.

Samples are coded in wavefronts, t = x + slope * y. A group is the samples of eight rows in one wavefront, one a
vector lane. Groups that need the network are lined up in a batch, where each sample has a column.

Frozen: part of the file format.
"""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Float32s, Float32s2D, Int32s, Record, Uint16s
from pixfold.kernels.simd import LANES

BATCH = 256  # frozen: more columns would let a weight's gradient pass 2^24.
COLUMNS = BATCH + 3 * LANES  # frozen: products work on three groups at once, and may run past the last.
COMPONENTS = 4  # frozen: logistics in the mixture.
OUTPUTS = 3 * COMPONENTS  # frozen
MAX_UNITS = 1024  # frozen: inputs, hidden units and outputs together.
MAX_LAYERS = 6  # frozen
MAX_TAPS = 64  # frozen
MAX_FITS = 6  # frozen
MAX_REGRESSORS = 48  # frozen
MAX_CONTEXTS = 32  # frozen
MAX_FORM_TERMS = 12  # frozen
CANDIDATES = 7  # frozen
MATCH_ORDERS = 3  # frozen
MATCH_STATES = 1 << 13  # frozen
CONFIDENCES = 32  # frozen
MIXER_SETS = 64  # frozen
LIST_RUN = 32  # frozen: columns whose shortlists are scored together.
MAX_LISTED = 32  # frozen: values on one sample's shortlist.
MAX_SCORER_UNITS = 192  # frozen
POLLS = 6  # frozen

# The windows of taps: causal neighbours in this plane, all round in each reference plane, and causal in each again.
OWN, FIRST, SECOND, FIRST_CAUSAL, SECOND_CAUSAL = range(5)  # frozen
WINDOWS = 5  # frozen
WEST, NORTH, NORTH_WEST, NORTH_EAST, WEST_WEST, NORTH_NORTH = range(6)  # frozen: the first taps of a causal window.
CENTRE = 0  # frozen: the first tap of a window all round; west, north, east and south follow, then the corners.

# Rows of `Layers.weights`.
ROUNDED, UNROUNDED, GRADIENT, MOMENTUM, VARIANCE, DIRECTION = range(6)  # frozen


class Term(IntEnum):
    """Whole numbers known for each sample, from which a model's settings build contexts."""

    W = 0
    N = 1
    NW = 2
    NE = 3
    WW = 4
    NN = 5
    A = 6  # The first reference plane here, and to the west and north.
    AW = 7
    AN = 8
    B = 9  # The second.
    BW = 10
    BN = 11
    SMALL = 12  # Hashes of three nested neighbourhoods.
    MEDIUM = 13
    LARGE = 14
    AROUND = 15  # A hash of the first reference plane's 3 x 3 window.
    X = 16
    Y = 17
    BLOCK = 18  # Which 16 x 16 block.
    PATTERN = 19  # Which neighbours equal one another.
    MATCH = 20  # The best match's value, the best other value, and how good they are.
    RIVAL = 21
    STATE = 22
    QUALITY = 23  # STATE in brief: 0 to 3 neighbourhoods matched, or 4 if MATCH is known to be wrong.
    MEAN = 24  # The mixture's mean in half steps, its nearest value, and its width in half octaves.
    NEAREST = 25
    WIDTH = 26
    O = 27  # noqa: E741 - the origin that values are counted from: A, AW and AN in a relative plane, else 0
    OW = 28
    ON = 29
    # The references to the east, south, north-west and north-east. A woven plane cannot look ahead, so for it these
    # four lie to the north-west, to the north-east, two to the west and two to the north.
    AE = 30
    AS = 31
    ANW = 32
    ANE = 33
    BE = 34
    BS = 35
    BNW = 36
    BNE = 37
    PHASE = 38  # x and y modulo 2.
    AREA = 39  # Which 64 x 64 block.


def _record(*fields: tuple[Any, ...]) -> np.dtype:
    """A record whose fields each start on a cache line."""
    kinds = [np.dtype(field[1:] if len(field) > 2 else field[1]) for field in fields]
    ends = np.cumsum([0, *(-(-kind.itemsize // 64) * 64 if kind.shape else 8 for kind in kinds)]).tolist()
    names = [field[0] for field in fields]
    return np.dtype({"names": names, "formats": kinds, "offsets": ends[:-1], "itemsize": ends[-1]})


_F, _I, _L = np.float32, np.int32, np.int64  # free

# free
_FORMS = (
    ("form_length", _L, (2, MAX_CONTEXTS)),  # Row 0 makes each context, and row 1 its guess, if it has one.
    ("form_term", _L, (2, MAX_CONTEXTS, MAX_FORM_TERMS)),
    ("form_factor", _I, (2, MAX_CONTEXTS, MAX_FORM_TERMS)),
)
# free
_LAYERS = (
    ("unit_start", _L, (MAX_LAYERS + 2,)),
    ("weight_start", _L, (MAX_LAYERS + 1,)),
    ("weight_limit", _F, (MAX_LAYERS,)),
)
_PLACES = LIST_RUN * MAX_LISTED + 3 * LANES  # frozen

# free
WORK = _record(
    # The batch, by column.
    ("units", _F, (MAX_UNITS, COLUMNS)),
    ("slopes", _F, (MAX_UNITS, COLUMNS)),
    ("terms", _I, (len(Term), COLUMNS)),
    ("pending", _I, (COLUMNS,)),  # 1 where the sample's value is still to be coded.
    ("value", _I, (COLUMNS,)),
    ("base", _F, (COLUMNS,)),
    ("scale", _F, (COLUMNS,)),
    ("group_row", _L, (COLUMNS // LANES,)),
    ("candidate_link", _I, (CANDIDATES, COLUMNS)),
    ("candidate_value", _I, (CANDIDATES, COLUMNS)),
    ("candidate_score", _I, (CANDIDATES, COLUMNS)),
    ("share", _F, (COMPONENTS, COLUMNS)),
    ("centre", _F, (COMPONENTS, COLUMNS)),
    ("steepness", _F, (COMPONENTS, COLUMNS)),
    # The binary decision in hand, by column.
    ("mass_below", _F, (COLUMNS,)),
    ("mass_above", _F, (COLUMNS,)),
    ("mass_split", _F, (COLUMNS,)),
    ("prior", _F, (COLUMNS,)),
    ("prior_logit", _F, (COLUMNS,)),
    ("mass_before", _F, (COLUMNS,)),
    ("origin", _I, (COLUMNS,)),
    ("symbol", _I, (COLUMNS,)),
    ("prefix", _I, (COLUMNS,)),
    ("rarity", _I, (COLUMNS,)),
    ("claimed", _I, (COLUMNS,)),
    ("queues", _I, (3, COLUMNS)),
    ("context", _I, (MAX_CONTEXTS * COLUMNS,)),
    ("guess", _I, (MAX_CONTEXTS * COLUMNS,)),
    ("line", _I, (COLUMNS, MAX_CONTEXTS)),
    ("tag", _I, (COLUMNS, MAX_CONTEXTS)),
    ("guessed", _I, (COLUMNS, MAX_CONTEXTS)),
    # Each column's shortlist: its first value, its length, the mass below each value, and the factor for the tails.
    ("list_start", _I, (COLUMNS,)),
    ("list_length", _I, (COLUMNS,)),
    ("list_mass", _F, (COLUMNS * MAX_LISTED,)),
    ("list_tails", _F, (COLUMNS,)),
    # Eight decisions between their prediction and their update.
    ("slot", _I, (LANES, MAX_CONTEXTS)),
    ("weight_index", _I, (LANES, MAX_CONTEXTS)),
    ("evidence", _F, (LANES, 2, MAX_CONTEXTS)),
    ("sums", _F, (LANES, LANES)),
    ("chance", _F, (LANES,)),
    ("mixer_set", _I, (LANES,)),
    # Least squares for one group.
    ("matrix", _F, (MAX_REGRESSORS + 1, MAX_REGRESSORS + 1, LANES)),
    ("carried", _F, (MAX_FITS, (MAX_REGRESSORS + 3) * (MAX_REGRESSORS + 3) // 2, LANES)),
    ("fitted", _F, (MAX_FITS, 2, LANES)),
    # Where each tap is in this wavefront.
    ("at", _L, (WINDOWS, MAX_TAPS)),
    # The plan for this plane.
    ("tap_time", _L, (WINDOWS, MAX_TAPS)),
    ("tap_row", _L, (WINDOWS, MAX_TAPS)),
    ("tap_count", _L, (WINDOWS,)),
    ("window_start", _L, (WINDOWS,)),
    ("value_inputs", _L, (WINDOWS,)),
    ("error_inputs", _L, (WINDOWS,)),
    ("regressors", _L, (MAX_FITS, 3)),
    ("fit_start", _L, (MAX_FITS + 1,)),
    ("fit_sweeps", _L, (MAX_FITS,)),
    ("fit_period", _L, (MAX_FITS,)),
    ("fit_tuning", _F, (MAX_FITS, 3)),
    *_LAYERS,
    *_FORMS,
    ("guesses", _I, (MAX_CONTEXTS,)),
    *((name, _L) for name in ("rows", "columns", "period", "stride", "size", "slope", "phases", "top", "depth")),
    *((name, _L) for name in ("salt", "relative", "has_lists", "guides", "fit_groups")),
    *((name, _L) for name in ("references", "fits", "layers", "contexts", "line_bits", "match_bits", "learn_from")),
    *((name, _F) for name in ("sure_odds", "count_limit", "rate", "rate_floor", "rate_steps", "momentum")),
    *((name, _F) for name in ("mixer_rate", "mixer_memory", "mixer_start", "set_rate", "prior_rate")),
    # Where the walk stands.
    *((name, _L) for name in ("time", "stop", "here", "next_row", "last_fitted", "coded", "filled")),
)
Work: TypeAlias = Annotated[Record, WORK]

# A run's shortlists, laid end to end so that each listed value has a place. network.py's kernels take it for a WORK.
# free
LISTS = _record(
    ("units", _F, (MAX_SCORER_UNITS, _PLACES)),
    ("slopes", _F, (MAX_SCORER_UNITS, _PLACES)),
    ("prior", _F, (_PLACES,)),
    ("chance", _F, (_PLACES,)),
    ("table", _L, (MAX_CONTEXTS,)),  # Whose table each context reads. It adds only to its own.
    # By column.
    ("place", _L, (COLUMNS,)),
    ("tally", _I, (MAX_CONTEXTS, COLUMNS)),
    ("tag", _I, (MAX_CONTEXTS, COLUMNS)),
    # For one group: each poll's votes for each lane's values, with a spare at either end, and their sums.
    ("votes", _I, (POLLS * LANES * (MAX_LISTED + 2),)),
    ("turnout", _I, (POLLS, LANES)),
    *_LAYERS,
    *_FORMS,
    *((name, _L) for name in ("layers", "contexts", "tally_bits", "coded", "filled")),
    *((name, _F) for name in ("rate", "rate_floor", "rate_steps", "momentum", "covered")),
)
Lists: TypeAlias = Annotated[Record, LISTS]

CLOCK = _record(("steps", _L), ("unseen_variance", _F))  # free: how far Adam has come.
Clock: TypeAlias = Annotated[Record, CLOCK]

# free
MEMORY = _record(
    ("match_counts", _I, (MATCH_STATES, 2)),
    # The mixer. Two weights are followed by their sums of squared gradients, and the prior's one weight by its own.
    ("by_confidence", _F, (MAX_CONTEXTS * CONFIDENCES * 4,)),
    ("by_set", _F, (MIXER_SETS, 4, MAX_CONTEXTS)),
    ("prior_weight", _F, (2, MIXER_SETS)),
)
Memory: TypeAlias = Annotated[Record, MEMORY]


class Layers(NamedTuple):
    """A network that is learning."""

    weights: Float32s2D  # (6, weights), in steps of their grid
    clock: Clock


class Learner(NamedTuple):
    """What is learnt from one channel's planes and handed on to its next."""

    memory: Memory
    network: Layers
    scorer: Layers  # Empty unless the model has shortlists.
    bases: Float32s  # empty unless the model rotates


class Surfaces(NamedTuple):
    """A tile's large arrays. All are one-dimensional; skewed.py gives the order of the samples."""

    values: Uint16s  # several planes
    errors: Float32s  # the same planes: value minus base prediction
    links: Int32s  # the same planes: where each sample's match lies
    cells: Int32s  # this plane: each value with a signature of its neighbourhoods
    truth: Uint16s  # this plane when encoding
    costs: Float32s  # this plane if bit costs are wanted: the chance that each sample was given
    recent: Int32s  # where each neighbourhood was last seen
    fits: Float32s  # the normal equations and coefficients of each group that a wavefront can reach
    trends: Float32s  # each column's and row's errors
    lines: Int32s  # the hashed counts
    tallies: Int32s  # the shortlists' hashed tallies
    lists: Lists


def new_record(kind: np.dtype) -> Any:
    """A record of zeros."""
    return aligned_zeros(1, kind)[0]
