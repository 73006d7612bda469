"""What all four untrained codecs promise."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import pixfold
from pixfold.codecs.block_mixture.codec import BlockMixture
from pixfold.codecs.context_mixing.codec import ContextMixing
from pixfold.codecs.context_mixing.memory_codec import ContextualMemoryCodec
from pixfold.codecs.planes.bordered import BORDER, new_bordered, put
from pixfold.codecs.vq_linear.codec import VqLinear
from pixfold.errors import DamagedFileError, OptionError, UnsupportedInputError

CODECS = {codec.family: codec for codec in (BlockMixture(), VqLinear(), ContextMixing(), ContextualMemoryCodec())}
VARIANTS = CODECS | {
    "pixel": BlockMixture("pixel"),
    "error-whole": BlockMixture("error", whole_counts=True),
    "errors": VqLinear("errors"),
    "coefficients": VqLinear("coefficients"),
    "simple": ContextualMemoryCodec("simple"),
    "tagged": ContextualMemoryCodec("tagged"),
}
PINNED = {
    "block-mixture": "dc9aae123a109dad",
    "pixel": "98dc9ce573f9ba2d",
    "error-whole": "468c30896e1a7ead",
    "context-mixing": "263eb0b71aadfa95",
    "contextual-memory": "094273f5bfb0edf9",
    "simple": "eafa8d063fef0655",
    "tagged": "e27ee5c3fdc298a2",
}
each_codec = pytest.mark.parametrize("name", CODECS)


def decoded(codec, stream, shape):
    tile = np.zeros(shape, np.uint8)
    codec.decode(stream, tile)
    return tile


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_decodes_through_the_ordinary_api(name, picture):
    image = picture(50, 45)
    blob = pixfold.encode(image, codec=VARIANTS[name], verify=False)
    assert len(blob) < 0.9 * image.size
    assert np.array_equal(pixfold.decode(blob), image)


@each_codec
@pytest.mark.parametrize("shape", [(1, 1, 1, 700), (1, 1, 700, 1), (1, 1, 2, 333), (1, 3, 17, 33), (2, 2, 23, 16)])
def test_thin_and_many_planed_tiles_return(name, shape, picture):
    tile = picture(int(np.prod(shape[:3])), shape[3], noise=2).reshape(shape)
    original = tile.copy()
    stream = CODECS[name].encode(tile)
    assert np.array_equal(tile, original)
    assert np.array_equal(decoded(CODECS[name], stream, shape), tile)


@each_codec
def test_extreme_images_return(name):
    y, x = np.mgrid[:40, :40]
    noise = np.random.default_rng(0).integers(0, 256, (40, 40))
    spikes = np.where(noise < 4, 255, 0)
    for values in (y * 0, y * 0 + 255, (x + y) % 2 * 255, x % 2 * 128, spikes, 255 - spikes, noise, noise[:1, :1]):
        image = values.astype(np.uint8)
        assert np.array_equal(pixfold.decode(pixfold.encode(image, codec=name, verify=False)), image)


@each_codec
def test_noise_is_left_to_be_stored(name):
    assert CODECS[name].encode(np.random.default_rng(1).integers(0, 256, (1, 1, 32, 32), np.uint8)) is None


@each_codec
def test_costs_add_up_to_the_stream(name, picture):
    tile = picture(80, 40).reshape(1, 2, 40, 40)
    costs = np.zeros(tile.shape, np.float32)
    stream = CODECS[name].encode(tile, costs)
    assert stream == CODECS[name].encode(tile)
    assert costs.sum() / 8 == pytest.approx(len(stream), abs=12)


@each_codec
def test_any_bytes_end_in_samples_or_an_error(name, picture):
    tile, random = picture(30, 35)[None, None], np.random.default_rng(2)
    stream = CODECS[name].encode(tile)
    damaged = [b"", stream[:1], stream[: len(stream) // 2], b"\xff" * 99, b"\x01" + b"\xfe" * 999]
    damaged += [stream[:keep] + random.bytes(400) for keep in (0, 0, 1, 1, 4, 60, 300)]
    for garbage in damaged:
        try:
            assert not np.array_equal(decoded(CODECS[name], garbage, tile.shape), tile)
        except DamagedFileError as error:
            assert "\n" not in str(error)


@each_codec
def test_deep_samples_are_sent_to_a_codec_that_takes_them(name):
    with pytest.raises(UnsupportedInputError, match=f"{name} takes unsigned 8-bit samples.*fold"):
        pixfold.encode(np.zeros((9, 9), np.uint16), codec=name)


@pytest.mark.parametrize("kind", [BlockMixture, VqLinear, ContextualMemoryCodec])
def test_an_unknown_setting_lists_the_known_ones(kind):
    with pytest.raises(OptionError, match="'other'; choose from"):
        kind("other")


@pytest.mark.parametrize("name", PINNED)
def test_streams_keep_their_bytes(name, picture):
    tile = np.stack([picture(64, 64), picture(64, 64, noise=1), picture(64, 64, noise=30)])[None]
    assert hashlib.sha256(VARIANTS[name].encode(tile)).hexdigest()[:16] == PINNED[name]


def test_a_stored_vq_linear_stream_still_decodes(picture):
    # Its encoder may round differently on another machine, so only the decoder can be pinned.
    stream = (Path(__file__).parent / "vq-linear.stream").read_bytes()
    assert np.array_equal(decoded(VqLinear(), stream, (1, 1, 64, 64))[0, 0], picture(64, 64))


def test_the_border_repeats_the_nearest_pixels():
    plane = np.arange(1, 13, dtype=np.uint8).reshape(3, 4)
    bordered = new_bordered(3, 4, 128)
    for (y, x), value in np.ndenumerate(plane):
        put(bordered, y, x, value)
    assert np.array_equal(bordered[:-1, :-1], np.pad(plane, ((BORDER, 0), (BORDER, BORDER)), "edge"))
