import sys
import threading
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from pixfold.kernels.arrays import Bytes, Int32s2D, Int64s, ReadOnly, Record, Uint16s
from pixfold.kernels.jit import kernel
from pixfold.kernels.signatures import signatures_of

PLACE = np.dtype([("row", np.int64), ("scale", np.float32)])


class Scene(NamedTuple):
    place: Annotated[Record, PLACE]
    plane: Int32s2D
    margins: tuple[int, bool]


@kernel
def mark(scene: Scene, source: ReadOnly[Bytes], factor: np.float32) -> tuple[int, float, bool]:
    scene.plane[scene.place.row, scene.plane.shape[1] - 1] = source[0]
    scene.place.row += 1
    return scene.margins[0] + scene.plane.strides[0], factor * scene.place.scale, not scene.margins[1]


@kernel
def total(numbers: Bytes | Uint16s, step: int) -> int:
    result = 0
    for index in range(0, len(numbers), step):
        result += numbers[index]
    return result


@kernel
def wait_for_flag(flags: Int64s, aliased: Int64s) -> None:
    flags[0] = 1
    for _ in range(1 << 34):
        aliased[2] += 1  # The compiler cannot rule out that this sets the flag, so it loads that each time.
        if flags[1]:
            break


def scene(**changed):
    return Scene(np.array([(1, 0.5)], PLACE)[0], np.zeros((3, 5), np.int32), (-(1 << 62), False))._replace(**changed)


def read_only(array):
    array.flags.writeable = False
    return array


def test_arguments_arrive_and_results_return():
    given = scene()
    results = mark(given, np.frombuffer(b"\x07", np.uint8), 0.1)
    assert results == (20 - (1 << 62), float(np.float32(0.1)) / 2, True)
    assert list(map(type, results)) == [int, float, bool]
    assert given.plane[1, 4] == given.plane.sum() == 7 and given.place["row"] == 2


def test_numpys_numbers_and_subclasses_pass(tmp_path):
    plane = np.memmap(tmp_path / "plane", np.int32, "w+", shape=(3, 5))
    assert mark(scene(plane=plane, margins=(np.uint8(3), np.True_)), np.ones(1, np.uint8), 4) == (23, 2.0, False)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (
            {"plane": np.zeros((3, 5), np.uint32)},
            "scene.plane must be .* 2-D array of int32, not a 2-D array of uint32",
        ),
        ({"plane": np.zeros((3, 5), ">i4")}, "not a 2-D array of >i4"),
        ({"plane": np.zeros(15, np.int32)}, "not a 1-D array"),
        ({"plane": np.zeros((3, 10), np.int32)[:, ::2]}, "not a strided"),
        ({"plane": np.zeros((3, 5), np.int32, order="F")}, "not a strided"),
        ({"plane": np.zeros(61, np.uint8)[1:].view(np.int32).reshape(3, 5)}, "unaligned"),
        ({"plane": read_only(np.zeros((3, 5), np.int32))}, "not a read-only"),
        ({"plane": None}, "not None"),
        ({"plane": bytearray(60)}, "not a bytearray"),
        ({"place": np.zeros(1, [("row", np.int64)])[0]}, r"scene.place must be .* \(row, scale\), not .* \(row\)"),
        ({"place": read_only(np.zeros(1, PLACE))[0]}, "not a read-only record"),
        ({"place": np.zeros(1, PLACE)}, "not a 1-D array"),
        ({"margins": (1,)}, "scene.margins must be a tuple of 2, not a tuple of 1"),
        ({"margins": (1 << 63, True)}, "scene.margins.0 must be a number of int64, not 9223372036854775808"),
        ({"margins": (1.0, True)}, "not 1.0"),
        ({"margins": (1, "yes")}, "not a str"),
    ],
)
def test_a_wrong_argument_is_an_error_that_names_it(changed, message):
    with pytest.raises(TypeError, match=message):
        mark(scene(**changed), np.ones(1, np.uint8), 1.0)


def test_so_is_a_wrong_count_or_a_plain_tuple():
    with pytest.raises(TypeError, match="mark: the arguments must be a tuple of 3, not a tuple of 1"):
        mark(scene())
    with pytest.raises(TypeError, match="scene must be a Scene of 3"):
        mark(tuple(scene()), np.ones(1, np.uint8), 1.0)


def test_a_parameter_may_take_several_types():
    assert [total(np.full(4, 100, dtype), 1) for dtype in (np.uint8, np.uint16)] == [400, 400]
    assert total(np.zeros(0, np.uint8), 1) == 0
    with pytest.raises(TypeError, match="step must be"):
        total(np.zeros(4, np.uint16), None)


def test_what_a_kernel_raises_reaches_its_caller():
    with pytest.raises(ValueError, match="must not be zero"):
        total(np.zeros(4, np.uint8), 0)


def test_calls_leak_no_references():
    given, source, wrong = scene(), np.ones(1, np.uint8), np.ones(1, np.int8)
    watched = given, *given, source, wrong, PLACE, given.plane.dtype

    def counts_after(calls):
        for _ in range(calls):
            given.place["row"] = 0
            mark(given, source, 1.0)
            with pytest.raises(TypeError):
                mark(given, wrong, 1.0)
        return np.array([sys.getrefcount(one) for one in watched])

    assert np.abs(counts_after(1) - counts_after(1000)).max() < 100


def test_a_kernel_releases_the_gil():
    flags = np.zeros(3, np.int64)
    thread = threading.Thread(target=wait_for_flag, args=(flags, flags))
    thread.start()
    while not flags[0]:
        thread.join(0.01)
    flags[1] = 1
    thread.join()
    assert flags[2] < 1 << 34


def bare(values) -> None: ...
def vague(values: np.ndarray) -> None: ...
def allocating(count: int) -> Bytes: ...


@pytest.mark.parametrize(
    ("function", "message"),
    [(bare, "values has no annotation"), (vague, "not among the types"), (allocating, "only numbers")],
)
def test_a_kernel_must_declare_its_types(function, message):
    with pytest.raises(TypeError, match=f"{function.__name__} cannot be a kernel: .*{message}"):
        signatures_of(function)
