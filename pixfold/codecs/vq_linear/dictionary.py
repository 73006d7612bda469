"""The encoder's search for a dictionary of predictors (the paper's algorithms 3 to 5).

Coefficients sum to 1, so the first is left out: the others multiply each neighbour's difference from the first.
`blocks` is float32 (blocks, pixels, order): those differences, then the pixel's own. Rows beyond the plane are zero.
"""

from typing import Literal, TypeAlias

import numpy as np

from pixfold.codecs.planes.bordered import neighbour, new_bordered, put
from pixfold.codecs.vq_linear import irls
from pixfold.codecs.vq_linear.layout import BLOCK, NEIGHBOURS, Settings, block_grid
from pixfold.kernels.arrays import Bytes2D, Float32s5D
from pixfold.kernels.jit import kernel

Initialisation: TypeAlias = Literal["both", "errors", "coefficients"]

_BLOCK_STEPS, _CLASS_STEPS = 10, 3  # of IRLS
_ROUNDS = 20  # t1 and t3
_ALPHA, _GAMMA = 1.2, 1.9
_CHUNK = 256  # blocks at a time, so that temporaries stay in the cache


@kernel
def _fill_blocks(plane: Bytes2D, bordered: Bytes2D, blocks: Float32s5D) -> None:
    order = blocks.shape[4]
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            sample = blocks[y // BLOCK, x // BLOCK, y % BLOCK, x % BLOCK]
            west = neighbour(bordered, y, x, NEIGHBOURS[0, 0], NEIGHBOURS[0, 1])
            for index in range(1, order):
                sample[index - 1] = neighbour(bordered, y, x, NEIGHBOURS[index, 0], NEIGHBOURS[index, 1]) - west
            sample[order - 1] = np.int64(plane[y, x]) - west
            put(bordered, y, x, np.int64(plane[y, x]))


def split_blocks(plane: np.ndarray, order: int) -> np.ndarray:
    """The samples of each block, as the decoder will see them."""
    rows, columns = plane.shape
    blocks = np.zeros((*block_grid(plane.shape), min(rows, BLOCK), min(columns, BLOCK), order), np.float32)
    _fill_blocks(plane, new_bordered(rows, columns, 128), blocks)
    return blocks.reshape(-1, blocks.shape[2] * blocks.shape[3], order)


def _chunks(blocks: np.ndarray) -> list[np.ndarray]:
    return [blocks[start : start + _CHUNK] for start in range(0, len(blocks), _CHUNK)]


def classes_by_error(blocks: np.ndarray, own: np.ndarray, count: int) -> np.ndarray:
    """Algorithm 3: equal shares of the blocks, in order of the error that their `own` predictors leave."""
    ranks = np.abs(irls.errors(blocks, own)).mean(1).argsort(kind="stable").argsort()
    return ranks * count // len(blocks)


def classes_by_coefficients(own: np.ndarray, count: int) -> np.ndarray:
    """Algorithm 4: a bit for each leading coefficient that is above its mean, and one for being far from the mean."""
    whole = np.column_stack([1 - own.sum(1), own])
    offsets = whole - whole.mean(0)
    distances = np.abs(offsets) ** _GAMMA @ (1 / np.hypot(*NEIGHBOURS[: whole.shape[1]].T))
    bits = np.column_stack([offsets[:, : count.bit_length() - 2] >= 0, distances > distances.mean()])
    return bits @ (1 << np.arange(bits.shape[1]))


def _first_predictors(blocks: np.ndarray, count: int, initialisation: Initialisation) -> np.ndarray:
    own = np.concatenate([irls.fit(chunk, _BLOCK_STEPS) for chunk in _chunks(blocks)])
    groupings = []
    if initialisation != "coefficients":
        groupings.append(classes_by_error(blocks, own, count // 2 if initialisation == "both" else 3 * count // 2))
    if initialisation != "errors":
        groupings.append(classes_by_coefficients(own, count))
    members = (classes == number for classes in groupings for number in np.unique(classes))
    return np.array([irls.fit(blocks[chosen].reshape(-1, blocks.shape[2]), _CLASS_STEPS) for chosen in members])


def classify(blocks: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """For each block, the predictor that leaves the least sum of |error| ^ 1.2 (equation 14)."""
    extended = np.column_stack([-predictors, np.ones(len(predictors))]).astype(np.float32)
    classes = []
    for chunk in _chunks(blocks):
        errors = np.abs(extended @ chunk.reshape(-1, blocks.shape[2]).T) + np.float32(1e-6)  # Zeros slow `power` down.
        classes.append((errors**_ALPHA).reshape(len(predictors), len(chunk), -1).sum(2).argmin(0))
    return np.concatenate(classes)


def refit(blocks: np.ndarray, classes: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Each class's predictor, improved on the blocks that it now has."""
    members = (blocks[classes == number].reshape(-1, blocks.shape[2]) for number in range(len(predictors)))
    return np.array(
        [irls.fit(own, _CLASS_STEPS, old) if len(own) else old for own, old in zip(members, predictors, strict=True)]
    )


def _entropy(blocks: np.ndarray, classes: np.ndarray, predictors: np.ndarray) -> float:
    """The only term of the bit average (equation 12) that differs between dictionaries of one size."""
    errors = np.rint(irls.errors(blocks, predictors[classes])).clip(-255, 255).astype(np.int64)
    counts = np.bincount(errors.ravel() + 255)
    shares = counts[counts > 0] / errors.size
    return float(-shares @ np.log2(shares))


def _best_of_rounds(blocks: np.ndarray, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rounds: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_ROUNDS):
        classes = classify(blocks, predictors)
        if rounds and np.array_equal(classes, rounds[-1][0]):
            break
        predictors = refit(blocks, classes, predictors)
        rounds.append((classes, predictors))
    return min(rounds, key=lambda result: _entropy(blocks, *result))


def build_dictionary(
    plane: np.ndarray, settings: Settings, initialisation: Initialisation
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 5. Returns the coefficients in steps of 2^-fraction_bits, and the grid of each block's class."""
    blocks = split_blocks(plane, settings.order)
    classes, predictors = _best_of_rounds(blocks, _first_predictors(blocks, settings.classes, initialisation))
    while len(predictors) > settings.final_classes:
        rarest = np.bincount(classes, minlength=len(predictors)).argmin()
        predictors, orphans = np.delete(predictors, rarest, 0), classes == rarest
        classes = classes - (classes > rarest)
        if orphans.any():
            classes[orphans] = classify(blocks[orphans], predictors)
        predictors = refit(blocks, classes, predictors)
        classes = classify(blocks, predictors)
    _, predictors = _best_of_rounds(blocks, predictors)

    scale = 1 << settings.fraction_bits
    coefficients = np.rint(np.nan_to_num(predictors) * scale).clip(-2 * scale, 2 * scale - 1)
    used, classes = np.unique(classify(blocks, coefficients / scale), return_inverse=True)
    return coefficients[used].astype(np.int64), classes.reshape(block_grid(plane.shape)).astype(np.int64)
