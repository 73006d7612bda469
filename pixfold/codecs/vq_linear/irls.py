"""Linear predictors of least absolute error, by iteratively reweighted least squares (the paper's section 3.1).

Only the encoder runs this, so it may round as the machine likes. A sample is a row of regressors with its target last.
"""

import numpy as np

SMALLEST_ERROR = 0.6
_RIDGE = 1e-2
_RELATIVE_RIDGE = 1e-6  # Keeps a singular matrix positive definite in spite of float32's rounding.


def errors(samples: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """Targets minus predictions, for samples (..., n, r + 1) and a predictor (..., r)."""
    extended = np.concatenate([-predictor, np.ones((*predictor.shape[:-1], 1))], -1).astype(np.float32)
    return (samples @ extended[..., None])[..., 0]


def fit(samples: np.ndarray, steps: int, start: np.ndarray | None = None) -> np.ndarray:
    """The predictor after so many steps. The first has even weights, unless a predictor to `start` from is given."""
    predictor = start
    for _ in range(steps):
        weighted = samples
        if predictor is not None:
            weighted = samples / np.sqrt(np.maximum(np.abs(errors(samples, predictor)), SMALLEST_ERROR))[..., None]
        products = (weighted.swapaxes(-1, -2) @ weighted).astype(np.float64)
        matrix, vector = products[..., :-1, :-1], products[..., :-1, -1:]
        ridge = _RIDGE + _RELATIVE_RIDGE * np.trace(matrix, axis1=-2, axis2=-1) / matrix.shape[-1]
        predictor = np.linalg.solve(matrix + ridge[..., None, None] * np.eye(matrix.shape[-1]), vector)[..., 0]
    assert predictor is not None
    return predictor
