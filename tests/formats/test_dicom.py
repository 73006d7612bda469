import io

import numpy as np
import pydicom
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pydicom import uid
from pydicom.encaps import encapsulate

from pixfold.parts import Coefficients
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.makers import dicom, pillow

SHAPES = st.tuples(st.integers(1, 3), st.integers(2, 9), st.integers(2, 9), st.sampled_from([1, 3]))
WORDS = noise(0, (1, 6, 7, 1), np.uint16)


@given(
    SHAPES,
    st.sampled_from(["u1", "i1", "u2", "i2", "u4"]),
    st.sampled_from([uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian]),
    st.integers(0, 1),
)
def test_native_samples_are_found_in_every_syntax(shape, dtype, syntax, planar):
    words = noise(sum(shape), shape, dtype)
    assert_holds(dicom(words, syntax, PlanarConfiguration=planar), words.squeeze())


@given(SHAPES, st.sampled_from(["u1", "i2", "u2"]), st.sampled_from([3, None]))
def test_run_length_frames_give_their_samples(shape, dtype, below):
    assume(dtype != "i2" or shape[3] == 1)
    words, written = noise(sum(shape), shape, dtype, below), io.BytesIO()
    dataset = pydicom.dcmread(io.BytesIO(dicom(words)))
    dataset.compress(uid.RLELossless, encoding_plugin="pydicom")
    dataset.save_as(written)
    assert_holds(written.getvalue(), words.squeeze())


@pytest.mark.parametrize("dtype", [np.uint16, np.int16])
@pytest.mark.parametrize(("spare", "parts"), [("sign", 1), ("zeros", 1), ("marks", 2)])
@pytest.mark.parametrize("shift", [0, 2])
def test_unused_bits_are_no_part_of_the_samples(dtype, spare, parts, shift):
    samples = noise(0, WORDS.shape, dtype) >> 4
    words = samples << shift if spare == "sign" else (samples & 0xFFF) << shift
    words = words | noise(1, WORDS.shape, dtype, 2) << 15 if spare == "marks" else words
    outcome = assert_holds(dicom(words, BitsStored=12, HighBit=11 + shift), samples.squeeze())
    assert len(outcome.parts) == parts


@pytest.mark.parametrize(("implicit", "little"), [(True, True), (False, True), (False, False)])
def test_a_file_with_no_preamble_is_recognised(implicit, little):
    whole = dicom(WORDS, uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian)
    dataset, written = pydicom.dcmread(io.BytesIO(whole)), io.BytesIO()
    pydicom.dcmwrite(written, pydicom.Dataset(dict(dataset.items())), implicit_vr=implicit, little_endian=little)
    for data in written.getvalue(), whole[132:]:
        assert assert_holds(data, WORDS.squeeze()).format == "dicom"


@pytest.mark.parametrize("fragments", [1, 3])
def test_jpeg_frames_become_coefficients(fragments):
    data = encapsulate([pillow(scene(seed, 24, 32), "JPEG") for seed in range(2)], fragments)
    outcome = round_trip(dicom(np.zeros((2, 24, 32, 3), np.uint8), uid.JPEGBaseline8Bit, data))
    assert outcome.notes == []
    assert [type(part) for part in outcome.parts] == [Coefficients]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (dicom(WORDS, uid.JPEG2000Lossless, encapsulate([b"xy"])), "JPEG 2000"),
        (dicom(WORDS, uid.DeflatedExplicitVRLittleEndian)[:-20], "cut short"),
        (dicom(WORDS, BitsAllocated=12), "12-bit"),
        (dicom(WORDS, Rows=600), "do not fill"),
        (dicom(WORDS)[:-20], "ends before"),
        (dicom(WORDS)[:300], "no picture"),
    ],
    ids=range(6),
)
def test_what_is_not_understood_is_kept_with_a_reason(data, reason):
    assert_kept(data, reason)


def test_subsampled_colours_give_four_channels_for_two_pixels():
    words = noise(0, (1, 6, 4, 4))
    data = dicom(words, Columns=8, SamplesPerPixel=3, PhotometricInterpretation="YBR_FULL_422")
    assert_holds(data, words[0])
