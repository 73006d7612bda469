"""`ycbcr` and `once-jpeg`. Most have `plain` inside, so that the specification's decoder reads them whole."""

import numpy as np

from tests.golden.makers import Case
from tests.once_jpeg.pictures import ONCE_JPEG, YCBCR, by_another_decoder, once_jpeg, photo, video_frame


def scratched(picture):
    """With single pixels that are wrong by every amount."""
    rng, changed = np.random.default_rng(1), picture.copy()
    for size in (1, 2, 5, 11, 23, 47, 97, 128) * 2:
        changed[tuple(rng.integers(picture.shape))] ^= size
    return changed


def with_alpha(picture, noisy):
    alpha = np.random.default_rng(2).integers(0, 256, picture.shape[:2]) if noisy else np.full(picture.shape[:2], 255)
    return np.dstack([picture, alpha.astype(np.uint8)])


def frames():
    small = photo(64, 64, contrast=0.8)
    for sampling in range(1, 11):
        yield f"sampling-{sampling}", by_another_decoder(small, sampling, colouring=1 + sampling % 4)
    yield "cropped", scratched(once_jpeg(photo(80, 80, 1, contrast=2), 85)[5:-8, 11:-3])
    yield "cropped-444", once_jpeg(photo(72, 72, 2, contrast=2), 90, 0)[3:-2, 2:-5]
    yield "grey-alpha", with_alpha(once_jpeg(photo(64, 66, 3, contrast=2.5)[..., 0].copy()), noisy=True)
    grey = once_jpeg(photo(65, 65, 3, contrast=1.5)[..., 0].copy(), 10)
    grey[43, 19] ^= 128  # The steps are too coarse to notice, so this takes the longest correction.
    yield "grey", grey
    yield "grey-as-rgba", with_alpha(np.dstack([once_jpeg(photo(64, 64, 4)[..., 0].copy())] * 3), noisy=False)
    yield "no-conversion", once_jpeg(small, 60, 0, keep_rgb=True)
    yield "seams", np.block([[[once_jpeg(photo(32, 32, seed + row), 70)] for seed in (0, 2, 4)] for row in (0, 1)])
    pasted = once_jpeg(photo(96, 96, 5), 50)
    pasted[30:66, 28:70] = np.indices((36, 42)).sum(0)[..., None] % 7 * (30, 9, 17)
    yield "pasted", np.stack([np.full_like(pasted, 7), once_jpeg(photo(96, 96, 6), 30), pasted])


def lattices():
    small = photo(65, 66, 7, contrast=0.5)
    yield "full", scratched(video_frame(photo(64, 65, 7, contrast=1.6), 1, 1, 1))
    speck = video_frame(small, 5)
    speck[9, 9] = 255, 0, 255  # Far from the chroma that it shares.
    yield "601", with_alpha(speck, noisy=False)
    yield "601-columns", video_frame(small, 6, 1, 2)[:, 1:]
    yield "709-rows", video_frame(small, 7, 2, 1)[1:]
    yield "709-stack", scratched(np.stack([video_frame(photo(35, 45, seed), 8) for seed in range(3)])[:, :, 1:])


def cases():
    for name, picture in frames():
        yield Case(f"once-jpeg-{name}", picture, {"codec": ONCE_JPEG})
    for name, picture in lattices():
        yield Case(f"ycbcr-{name}", picture, {"codec": YCBCR})
    # As the writer makes them: tiles of both codecs and of the level's own, in one part.
    kinds = once_jpeg(photo(64, 64, 8), 60), video_frame(photo(64, 64, 9, 0.4), 5), photo(64, 64, 10, 0.2)
    yield Case("once-jpeg-in-turbo", np.hstack(kinds), {"level": "turbo", "chunks": (64, 64, 3)})
