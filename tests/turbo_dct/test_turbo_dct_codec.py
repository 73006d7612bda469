import contextlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pixfold
from pixfold.codecs.turbo_dct import codec as codec_module
from pixfold.codecs.turbo_dct import rans
from pixfold.codecs.turbo_dct.codec import make_codec
from pixfold.codecs.turbo_dct.reference import GRAPH_INPUTS, evaluate
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError
from pixfold.formats.jpeg.split import split_jpeg
from pixfold.formats.recipe import SplitContext
from pixfold.onnx.store import find_model, shipped_model
from pixfold.parts import Coefficients, Component
from tests.formats.specimens import damaged
from tests.golden.check import FOLDER
from tests.golden.makers.turbo_dct import chart
from tests.jpeg.plain_writer import Style, photo, pillow_jpeg, write_jpeg
from tests.turbo_dct import plain_decoder

PHOTO = photo(192, 256)
FACTORS = st.integers(1, 4)
BRANCHES = {"deep", "same grid", "coarser grid", "no first reference", "second reference", "several groups"}
BRANCHES |= {"raw bits", "escape", "longest escape", "full block", "halved counts", *(f"repeat {n}" for n in range(6))}


@pytest.fixture(scope="module")
def codec():
    return make_codec(shipped_model("turbo-dct"), "cpu")


def part_of(data):
    return split_jpeg(data, SplitContext()).coefficients


def emptied(part):
    return Coefficients(
        tuple(replace(c, blocks=np.zeros_like(c.blocks), steps=np.zeros_like(c.steps)) for c in part.components)
    )


def assert_equal(first, second):
    for one, other in zip(first.components, second.components, strict=True):
        assert np.array_equal(one.blocks, other.blocks)
        assert np.array_equal(one.steps, other.steps)


def round_trip(codec, part):
    stream, decoded = codec.encode(part), emptied(part)
    codec.decode(stream, decoded)
    assert_equal(part, decoded)
    return stream


def test_a_photo_shrinks_by_a_quarter_and_comes_back():
    data = pillow_jpeg(PHOTO, quality=85)
    blob = pixfold.compress(data, codec="turbo-dct")
    assert pixfold.decompress(blob) == data
    assert len(blob) < 0.75 * len(data)


def test_a_progressive_file_cut_short_shrinks_too():
    data = pillow_jpeg(PHOTO, progressive=True, quality=90)
    assert len(pixfold.compress(data[: len(data) // 2], level="turbo")) < 0.85 * (len(data) // 2)


@pytest.mark.parametrize("seed", range(6))
def test_odd_and_cut_files_come_back_through_the_api(seed):
    style = Style(precision=8 + 4 * (seed % 2), progressive=seed > 2, restart_interval=seed % 3, oddness=0.2)
    data = write_jpeg(style, seed)[0]
    for variant in (data, data[: len(data) * 3 // 4]):
        assert pixfold.decompress(pixfold.compress(variant, codec="turbo-dct", verify=False)) == variant


@settings(max_examples=60)
@given(
    st.lists(st.tuples(FACTORS, FACTORS), min_size=1, max_size=4),
    FACTORS,
    FACTORS,
    st.integers(0, 15),
    st.integers(0, 16),
    st.booleans(),
)
def test_any_values_steps_and_geometry_come_back(codec, sampling, rows, columns, value_bits, step_bits, repeating):
    random = np.random.default_rng([value_bits, step_bits])
    components = []
    for vertical, horizontal in sampling:
        shape = rows * vertical, columns**2 * horizontal, 64
        blocks = random.integers(-(1 << value_bits), 1 << value_bits, shape) * (random.random(shape) < 0.05)
        blocks[0, 0, [0, 63]] = -0x8000, 0x7FFF
        if repeating:
            blocks = blocks.reshape(-1, 64)[random.integers(min(3, shape[0] * shape[1]), size=shape[:2])]
        steps = random.integers(0, 1 << step_bits, 64).astype(np.uint16)
        components.append(Component(blocks.astype(np.int16), steps, vertical, horizontal))
    round_trip(codec, Coefficients(tuple(components)))


def test_a_large_picture_of_several_groups_and_chunks_comes_back(codec):
    round_trip(codec, part_of(pillow_jpeg(np.tile(PHOTO[:189, :251, 0], (6, 5)), quality=97)))


def test_noise_is_left_to_be_stored(codec):
    blocks = np.random.default_rng(0).integers(-0x8000, 0x8000, (9, 9, 64)).astype(np.int16)
    assert codec.encode(Coefficients((Component(blocks, np.ones(64, np.uint16), 1, 1),))) is None


def test_a_12_bit_picture_costs_what_its_8_bit_twin_does(codec):
    part = part_of(pillow_jpeg(PHOTO, quality=85))
    deep = Coefficients(tuple(replace(item, steps=item.steps * np.uint16(16)) for item in part.components))
    assert 0 < len(round_trip(codec, deep)) - len(round_trip(codec, part)) < 400  # for the unusual tables


def test_repeated_blocks_are_paid_for_once(codec, monkeypatch):
    part = part_of(chart())
    with_repeats = len(round_trip(codec, part))
    monkeypatch.setattr(codec_module, "find_repeats", lambda *_: None)
    assert with_repeats < 0.6 * len(round_trip(codec, part))


def test_a_repeat_of_a_block_that_is_not_yet_decoded_is_refused(codec, monkeypatch):
    part = part_of(pillow_jpeg(PHOTO[:16, :24, 0]))
    monkeypatch.setattr(codec_module, "find_repeats", lambda *_: np.array([0, 0, 0, 2, 0, 0], np.int32))
    with pytest.raises(DamagedFileError, match="not decoded before it"):
        codec.encode(part)


@pytest.mark.parametrize("source", ["photo", "chart"])
def test_damaged_streams_give_values_or_an_error(codec, source):
    pixels = PHOTO[:48, :64] if source == "photo" else np.tile(PHOTO[:8, :16], (6, 4, 1))
    part, random, refused = part_of(pillow_jpeg(pixels, subsampling=0)), np.random.default_rng(0), 0
    stream = codec.encode(part)
    variants = [b"", b"\0", stream[:-2], stream + bytes(2), *(damaged(stream, random) for _ in range(150))]
    variants += [bytes([flags]) + fill * 3000 for flags in range(16) for fill in (b"\0", b"\xff")]
    for variant in [*variants, *(stream[:8] + random.bytes(2 * length) for length in range(0, 3000, 100))]:
        refused += 1
        with contextlib.suppress(DamagedFileError):
            codec.decode(variant, emptied(part))
            refused -= 1
    assert refused > 0.8 * len(variants)


def test_the_plain_decoder_reads_the_golden_files_and_they_reach_every_branch():
    seen = Counter()
    for path in sorted(FOLDER.glob("turbo-dct-*")):
        if path.stem not in ("turbo-dct-long", "turbo-dct-photo"):  # These would take it a minute.
            reader = Reader(path.read_bytes())
            (part,), stream = reader.decoded_parts(), reader.stream(reader.tile_count - 1)
            assert stream.codec, path.name
            model = find_model(reader.header.parts[0].codec.model_id)
            decoded, branches = plain_decoder.decode(bytes(stream.data), emptied(part), model)
            assert_equal(part, decoded)
            seen += branches
    assert set(seen) == BRANCHES


def test_the_plain_decoder_follows_chunks(codec, monkeypatch):
    monkeypatch.setattr(rans, "CHUNK_STEPS", 101)
    part = part_of(pillow_jpeg(PHOTO[:24, :32, 0], quality=80))
    decoded, seen = plain_decoder.decode(round_trip(codec, part), emptied(part), codec.model, 101)
    assert_equal(part, decoded)
    assert seen["later chunk"] > 0


def test_the_long_golden_file_has_a_second_chunk(monkeypatch):
    monkeypatch.setattr(rans, "CHUNK_STEPS", 2 * rans.CHUNK_STEPS)
    with pytest.raises(DamagedFileError):
        pixfold.decompress((FOLDER / "turbo-dct-long.pxf").read_bytes())


def test_the_kernels_give_the_bits_of_onnxruntime(codec):
    random, names = np.random.default_rng(0), list(codec.model.outputs)
    assert len(names) == 6
    for shift in range(6):
        inputs = {
            name: ((random.integers(grid.low, grid.high + 1, shape) >> shift) * grid.step).astype(np.float32)
            for name, (grid, shape) in GRAPH_INPUTS.items()
        }
        ours = evaluate(codec.networks, inputs)
        for name, theirs in zip(names, codec.model.session(names).run(inputs), strict=True):
            assert np.array_equal(ours[name], theirs)


def test_every_file_of_the_corpus_comes_back_and_is_modelled(shared):
    for path in sorted((shared / "formats" / "jpeg").iterdir()):
        data = path.read_bytes()
        if data.startswith(b"\xff\xd8"):
            blob = pixfold.compress(data, level="turbo")
            assert pixfold.decompress(blob) == data, path.name
            assert bool(pixfold.info(blob).parts) == bool(pixfold.info(pixfold.compress(data, level="fast")).parts), (
                path.name
            )
