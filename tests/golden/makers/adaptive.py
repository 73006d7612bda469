"""adaptive: turbo's modelled planes, and what only its correction and its learner meet."""

import numpy as np
import skimage.data

from tests.golden.makers import Case, turbo
from tests.golden.makers.basics import PHOTO
from tests.turbo.drawn_cases import noise

OPTIONS = {"codec": "adaptive"}
SHARED = ["photo", "small", "film", "mosaic", "outliers", "stack", "floats", "deep"]
SHARED += ["64x59", "33x60", "200x2", "row", "joined"]


def flat_and_wild():
    """Long flat runs, in which state fades, then steps from end to end of the deepest range, which pass every limit."""
    picture = np.full((70, 1600), 1 << 22, np.int32)
    picture[64:, :90] = noise("ends", (6, 90), 2).clip(0, 1) * ((1 << 23) - 17)
    picture[:3, :40] += noise("start", (3, 40), 900).astype(np.int32)
    return picture


def long():
    """Enough batches for the pauses to reach their longest."""
    return skimage.data.camera()[40:, :480] // 32 + noise("grain", (472, 480), 1).astype(np.uint8)


def own_network():
    """One hidden layer, and weights so large and so quick to learn that sums wrap and meet their limits."""
    import torch

    from models.adaptive import AdaptiveNetwork

    schedule = {"batch_steps": 3, "pause_growth": 4, "longest_pause": 5, "halving": 7, "floor": 200}
    network = AdaptiveNetwork([8], [0.24, 0.02], schedule)
    with torch.no_grad():
        for role in network.roles:
            role[0].weight *= 9
            role[0].bias[:2] = 16
            role.fit_axes(torch.randn(99, 48))
    return network


def cases():
    for name, array, options in turbo.modelled():
        if name in SHARED:
            usual = name in ("photo", "mosaic", "outliers")
            yield Case(
                f"adaptive-{name}", array, OPTIONS | options, {} if usual else turbo.NETWORK, encodes_alike=usual
            )
    yield Case("adaptive-flat-and-wild", flat_and_wild(), OPTIONS, turbo.NETWORK)
    yield Case("adaptive-long", long(), OPTIONS, turbo.NETWORK)
    yield Case("adaptive-alpha", np.dstack([PHOTO, PHOTO[..., 1] // 128 * 255])[:24], OPTIONS)
    yield Case("adaptive-own", PHOTO[:36, :40] // 4, OPTIONS, turbo.NETWORK, own_network)
