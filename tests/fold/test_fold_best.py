import copy
import dataclasses
import tracemalloc

import numpy as np
import pytest
import skimage.data

import pixfold
from data.augment import demosaiced, through_coarse_chroma
from pixfold.codecs.fold import arrangement
from pixfold.codecs.fold.buffers import Canvas
from pixfold.codecs.fold.codec import FoldCodec
from pixfold.codecs.fold.network import apply_gradients
from pixfold.codecs.fold.parameters import Parameters, layers_of, packed, unpacked, with_transposes
from pixfold.codecs.fold.pass_order import plan_passes
from pixfold.codecs.fold.preconditioner import apply_rotated
from pixfold.codecs.fold.settings import Settings
from pixfold.codecs.fold.workspace import GRADIENT, UNROUNDED, WORK, Layers, Work, new_record
from pixfold.codecs.planes.level_choice import choose_levels
from pixfold.kernels.arrays import Float32s
from pixfold.kernels.jit import kernel
from pixfold.onnx.store import shipped_model
from train import fit

PLANES = np.moveaxis(skimage.data.astronaut()[60:188, 160:288], 2, 0)


def best():
    return Parameters.of(shipped_model("fold-best"))


def changed(**settings):
    return Settings.parse(copy.deepcopy(shipped_model("fold-best").settings) | settings)


def stream_size(parameters, planes):
    return len(FoldCodec(parameters).encode(np.ascontiguousarray(planes.round().clip(0, 255), np.uint8)[None]))


@pytest.mark.parametrize(
    ("slices", "channels", "roles"),
    [(1, 3, [[3, 4, 5]]), (1, 4, [[3, 4, 5], [2]]), (1, 2, [[0], [1]]), (3, 1, [[0], [1], [2]])],
)
def test_three_planes_that_refer_only_to_one_another_are_woven(slices, channels, roles):
    planes = arrangement.list_planes(slices, [choose_levels(PLANES[0])] * channels)
    references = arrangement.references_of(planes, list(range(len(planes))), False)
    passes = plan_passes(planes, references, weave=True).values()
    assert [[turn.role for turn in turns] for turns in passes] == roles
    assert all(len(turns) == 1 for turns in plan_passes(planes, references, weave=False).values())


def test_the_shortlist_finds_a_lattice_of_colours():
    picture = through_coarse_chroma(PLANES.astype(np.float32), np.random.default_rng(0))
    without = dataclasses.replace(best(), settings=changed(shortlist=None, rotates=False))
    assert stream_size(best(), picture) < 0.98 * stream_size(without, picture)


def test_a_fit_with_a_period_finds_a_cameras_colour_filter():
    rng = np.random.default_rng(0)
    picture = demosaiced(PLANES + rng.normal(0, 6, PLANES.shape), rng)
    plain_fits = [fit[:4] for fit in shipped_model("fold-best").settings["fits"]]
    without = dataclasses.replace(best(), settings=changed(fits=plain_fits))
    assert stream_size(best(), picture) < 0.95 * stream_size(without, picture)


@kernel
def step_both_ways(work: Work, rotated: Layers, bases: Float32s, plain: Layers) -> None:
    apply_rotated(work, rotated, bases)
    apply_gradients(work, plain)


def test_a_rotated_step_is_adams_step_in_the_basis():
    settings, rng, work = best().settings, np.random.default_rng(0), new_record(WORK)
    settings.describe_network(work)
    bases = [np.linalg.qr(rng.normal(size=(side, side)))[0] for side in settings.basis_sides]
    gradients = [rng.normal(0, 1e4, shape) for shape in settings.layers]
    rotated, plain = (layers_of(np.zeros(len(packed(gradients)))) for _ in range(2))
    rotated.weights[GRADIENT] = packed(gradients)
    plain.weights[GRADIENT] = packed([basis.T @ gradient for basis, gradient in zip(bases, gradients, strict=True)])
    step_both_ways(work, rotated, with_transposes(np.concatenate([basis.ravel() for basis in bases]), settings), plain)
    steps = unpacked(plain.weights[UNROUNDED], settings)
    expected = packed([basis @ step for basis, step in zip(bases, steps, strict=True)])
    assert np.abs(expected).mean() > 0.01
    assert rotated.weights[UNROUNDED] == pytest.approx(expected, abs=1e-4)


def test_a_tall_plane_needs_no_more_memory_than_a_square_one():
    def peak(shape):
        tracemalloc.start()
        Canvas(best().settings, shape, 1, 1, with_costs=False).pen(0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak((25_000, 40)) < 1.2 * peak((1000, 1000))


@pytest.mark.parametrize(
    "change",
    [
        {"gates": 100},
        {"gates": 3},
        {"tally_bits": 30},
        {"tallies": [["W", "N"]] * 3},
        {"tallies": [["W", "N@2"]] * 6},
        {"tallies": [["W"] * 34] * 6},
        {"tuning": {"covered": 2, "rate": 0.01, "rate_floor": 0.01, "rate_steps": 9, "momentum": 0}},
    ],
)
def test_a_shortlist_that_would_mislead_a_kernel_is_refused(change):
    with pytest.raises(ValueError, match=r"\w"):
        changed(shortlist=shipped_model("fold-best").settings["shortlist"] | change)


@pytest.mark.parametrize("change", [{"widths": [128, 36]}, {"shortlist": None}, {"fits": [[0.5, 0.4, 1, 1, 3]] * 4}])
def test_a_rotation_or_period_that_would_mislead_a_kernel_is_refused(change):
    with pytest.raises(ValueError, match=r"\w"):
        changed(**change)


def test_fine_tuning_on_colour_ends_in_a_model_that_codes(tmp_path):
    (tmp_path / "photos").mkdir()
    for number in range(4):
        np.save(tmp_path / "photos" / f"{number}.npy", skimage.data.coffee()[64 * number :][:48, :64])
    options = ["--steps", "8", "--pool", "2000", "--batch-size", "64", "--mixer-crops", "2", "--wandb", "off"]
    places = ["--data", str(tmp_path / "photos"), "--out", str(tmp_path / "run")]
    assert not fit.main(["--arch", "fold-best", "--init", "shipped", *options, *places])
    model, picture = tmp_path / "run" / "model.onnx", PLANES[:, :40, :40]
    assert np.array_equal(pixfold.decode(pixfold.encode(picture, model=model), model=model), picture)
