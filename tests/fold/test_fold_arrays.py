import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import pixfold
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.planes.reshaping import Reshaping
from pixfold.codecs.registry import levels_of
from pixfold.container import tiling
from pixfold.parts import Samples

DTYPES = ["?", "u1", "i1", "<u2", ">i2", "<u4", ">i4", "<u8", ">i8", "<f2", ">f4", "<f8", "<c8", "<m8[s]"]
PHOTO = skimage.data.astronaut()[100:196, 180:292]
GREY = PHOTO[..., 1]


def size(array, **options):
    return len(pixfold.encode(array, **{"level": "fast", "codec": "fold"} | options))


def fold(level="fast"):
    return CodecChoice(level, "fold").for_parts([Samples(GREY, "YX")])[0]


def patterned_bits(seed, shape, dtype):
    """Ramps, repeats, sparse values and noise, in random bits of the item, so that each kind of plane turns up."""
    rng, count, width = np.random.default_rng(seed), int(np.prod(shape)), min(np.dtype(dtype).itemsize, 8)
    values = [np.arange(count) // 3, rng.integers(0, 2, count), rng.integers(0, 9, count) ** 3][seed % 3]
    bits = (values.astype(np.uint64) << np.uint64(rng.integers(8 * width))) + np.frombuffer(rng.bytes(8), np.uint64)
    bits ^= np.frombuffer(rng.bytes(8 * count), np.uint64) * (rng.random(count) < rng.choice([0, 0.05]))
    return bits.astype(f"u{width}").view(dtype).reshape(shape)


@pytest.mark.parametrize("level", levels_of("fold"))
@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=10)
@given(shape=arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=9), seed=st.integers(0, 999))
def test_any_array_comes_back_bit_for_bit(level, dtype, shape, seed):
    array = patterned_bits(seed, shape, dtype)
    array = array[::-1].T if shape and seed % 2 else array
    restored = pixfold.decode(pixfold.encode(array, level=level, codec="fold", verify=False))
    assert (restored.shape, restored.dtype, restored.tobytes()) == (array.shape, array.dtype, array.tobytes())


@pytest.mark.parametrize("level", levels_of("fold"))
@pytest.mark.parametrize(
    "shape", [(5000,), (2100, 1), (3, 2500), (1, 300), (300, 2), (40, 3, 3), (2, 2, 300), (9, 17, 33, 2)]
)
def test_awkward_shapes_are_modelled_and_come_back(level, shape):
    array = (np.arange(np.prod(shape)) // 5 % 1000 - 500).astype(np.int16).reshape(shape)
    blob = pixfold.encode(array, level=level, codec="fold", verify=False)
    assert np.array_equal(pixfold.decode(blob), array)
    assert len(blob) < array.nbytes / 2


@given(shape=st.tuples(*[st.sampled_from([1, 2, 19])] * 2, *[st.sampled_from([1, 3, 40, 2049])] * 2))
def test_reshaping_is_undone(shape):
    shape = (*shape[:3], min(shape[3], 40)) if shape[2] > 40 else shape
    tile, reshaping = np.arange(np.prod(shape), dtype=np.uint32).reshape(shape), Reshaping(shape)
    assert reshaping.apply(tile).shape == reshaping.shape
    assert np.array_equal(reshaping.undo(reshaping.apply(tile)), tile)


def test_nan_payloads_and_negative_zero_are_kept():
    bits = np.resize(np.array([0x7FC00001, 0xFFC12345, 0x7F800001, 1 << 31, 0, 0x7F800000, 1], np.uint32), (40, 40))
    blob = pixfold.encode(bits.view(np.float32))
    assert len(blob) < 400
    assert np.array_equal(pixfold.decode(blob).view(np.uint32), bits)


def test_colour_under_zero_alpha_is_kept():
    picture = np.dstack([PHOTO, np.where(GREY > 100, 255, 0).astype(np.uint8)])
    assert np.array_equal(pixfold.decode(pixfold.encode(picture)), picture)


@pytest.mark.parametrize("level", levels_of("fold"))
@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
def test_noise_grows_by_no_more_than_the_header(level, dtype):
    noise = np.frombuffer(np.random.default_rng(0).bytes(8 * 4096), dtype).reshape(64, -1)
    assert size(noise, level=level) <= noise.nbytes + 54


def test_the_same_picture_costs_the_same_in_any_guise():
    assert abs(size(np.moveaxis(PHOTO, 2, 0)) - size(PHOTO)) <= 2
    for guise in (
        np.dstack([GREY] * 3),
        GREY.astype(np.uint16) * 257,
        GREY.astype(np.int64) - 99,
        np.stack([GREY] * 6),
    ):
        assert size(guise) <= size(GREY) + 24
    assert size(GREY / np.float32(255)) <= size(GREY) * 1.1
    assert size(np.full((300, 300, 3), 7, np.uint8)) < 62


def test_slices_use_their_neighbours():
    noise = np.random.default_rng(0).integers(0, 2, (6, *PHOTO.shape), np.uint8)
    for picture, stack in ((GREY, GREY // 2 + noise[..., 0]), (PHOTO, PHOTO // 2 + noise)):
        assert size(stack) < 0.8 * 6 * size(picture // 2 + (stack[0] & 1))


def test_a_repeated_patch_is_nearly_free():
    patch = np.random.default_rng(0).integers(0, 256, (24, 24), np.uint8)
    assert size(np.tile(patch, (8, 8))) < 2.2 * patch.size


def test_deep_values_that_move_in_fixed_steps_cost_no_more_than_the_steps():
    rng = np.random.default_rng(0)
    steps = rng.integers(-2, 3, (160, 200)) * 139
    picture = (steps.cumsum(axis=1) + rng.integers(30_000, 30_139, (160, 1))).astype(np.uint16)
    assert size(picture) < 1.5 * steps.size * np.log2(5) / 8


def test_threads_and_tiles_do_not_change_the_bytes(monkeypatch):
    monkeypatch.setattr(tiling, "TILE_PIXELS", 2500)
    blobs = [pixfold.encode(PHOTO, threads=threads) for threads in (1, 2)]
    assert blobs[0] == blobs[1]
    assert pixfold.info(blobs[0]).parts[0].tiles > 2
    assert np.array_equal(pixfold.decode(blobs[0], threads=2), PHOTO)


@pytest.mark.parametrize("level", levels_of("fold"))
def test_the_bit_costs_add_up_to_the_stream(level):
    tile = np.moveaxis(PHOTO, 2, 0)[None].copy()
    costs = np.zeros(tile.shape, np.float32)
    stream = fold(level).encode(tile, costs)
    assert stream == fold(level).encode(tile)
    assert 0 < len(stream) - costs.sum() / 8 < 32


@pytest.mark.parametrize("level", ["fast", "best"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_a_damaged_stream_gives_samples_or_a_clear_error(dtype, level):
    tile, rng = patterned_bits(2, (2, 3, 20, 21), dtype), np.random.default_rng(0)
    stream, outcomes = fold(level).encode(tile), set()
    for trial in range(100):
        damaged = bytearray(stream)
        damaged[rng.integers(40 if trial % 2 else len(stream))] ^= 1 << trial % 8
        try:
            fold(level).decode(damaged, np.zeros_like(tile))
            outcomes.add("samples")
        except pixfold.DamagedFileError:
            outcomes.add("error")
    assert outcomes == {"samples", "error"}
