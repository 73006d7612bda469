"""What must hold for any input at all. Whatever these functions raise is a fault."""

import contextlib
import faulthandler
import hashlib
import io
import signal
from collections.abc import Iterator

import pixfold
from fuzz.seeds import split_on_canvases
from pixfold.container.options import Options
from pixfold.container.reader import Reader, fitting_recipe
from pixfold.errors import LimitError
from pixfold.formats.nested import deflated, find_stream, unpacked
from pixfold.formats.picture import Picture
from pixfold.formats.recipe import Nest, NotModelledError, Plain, SplitContext
from pixfold.formats.serialisation import read_recipe, write_recipe
from pixfold.onnx.model import Model

# Tight, so that any input which they admit is quick: a slow or large case is then a fault, not a large picture.
LIMITS = pixfold.Limits(max_samples=1 << 18, max_bytes=1 << 22, max_expansion=1 << 10)
MEMORY_CAP = 3 << 30  # bytes of data
TIME_CAP = 20  # processor seconds for one input
_OUT_OF_BOUNDS = "index is out of bounds"  # From a kernel under PIXFOLD_BOUNDSCHECK=1.


def cap_memory() -> None:
    """Make this process's allocations fail past MEMORY_CAP, and its crashes print where they happened."""
    import resource  # Unix only, and the tests that run on Windows import this module.

    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    faulthandler.enable()
    faulthandler.register(signal.SIGPROF, chain=True)


@contextlib.contextmanager
def time_cap(seconds: float = TIME_CAP) -> Iterator[None]:
    """End the process if this block takes longer. A kernel cannot be interrupted in any gentler way."""
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


@contextlib.contextmanager
def _may_refuse() -> Iterator[None]:
    try:
        yield
    except pixfold.PixfoldError as error:
        cause: BaseException | None = error
        while cause:
            if isinstance(cause, IndexError) and str(cause) == _OUT_OF_BOUNDS:
                raise AssertionError("a kernel went past the end of an array") from error
            cause = cause.__cause__ or cause.__context__
        assert "\n" not in str(error), "an error is one line"


def check_compressed(blob: bytes, original: bytes | None = None, thorough: bool = False) -> bool:
    """Whether `blob` restores. If so it gives `original`, or with none given, what its header's hash promises."""
    if thorough:
        _check_other_readers(blob)
    with _may_refuse():
        restored, held = pixfold.decompress(blob, threads=1, limits=LIMITS), pixfold.info(blob)
        items = restored[len(restored) - held.original_size :]
        assert hashlib.sha256(items).hexdigest().startswith(held.sha256), "the output does not have the header's hash"
        assert original is None or restored == original, "the output differs from the original"
        return True
    return False


def _check_other_readers(blob: bytes) -> None:
    """The ways into a file that do not wait for its hash: listing, regions and salvage."""
    with _may_refuse():
        pixfold.info(blob, pictures=True, limits=LIMITS)
    with _may_refuse():
        pixfold.decode(blob, region=slice(0, 2), threads=1, limits=LIMITS)
    with _may_refuse():
        reader = Reader(blob, Options(threads=1, limits=LIMITS), salvage=True)
        io.BytesIO().writelines(reader.restore())
    with _may_refuse(), fitting_recipe():
        reader = Reader(blob, Options(threads=1, limits=LIMITS), salvage=True)
        for picture in reader.decoded_recipe().pictures() if reader.header.plain_size else ():
            assert not isinstance(picture, Picture) or picture.array.shape == picture.shape


def check_source(data: bytes) -> None:
    """Any file is taken apart without an error, into a recipe that is stored, read and joined to the same bytes."""
    stored = write_recipe(split_on_canvases(data, SplitContext(LIMITS)).recipe)
    recipe = read_recipe(b"".join(stored.chunks), stored.parts, LIMITS)
    assert b"".join(map(bytes, recipe.join())) == data, "the recipe gives other bytes"
    for picture in recipe.pictures():
        assert not isinstance(picture, Picture) or picture.array.shape == picture.shape


def check_stream(data: bytes) -> None:
    """Raw deflate is refused or made again, whether or not that would gain anything."""
    context = SplitContext(LIMITS, nest=Nest(len(data)))
    with contextlib.suppress(NotModelledError, LimitError):
        streams = [find_stream(data, 0, context)]
        step = deflated(data, streams, Plain(unpacked(data, streams, context)), context).step
        assert b"".join(map(bytes, step.join())) == data[: streams[0].span.end], "the step gives other bytes"


def check_model(data: bytes) -> None:
    """A model file is proved exact or refused."""
    with _may_refuse():
        Model.from_bytes(data, "the model")
