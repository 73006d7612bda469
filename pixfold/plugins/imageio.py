"""Importing this module lets imageio read and write .pxf files, as whole stacks at their own dtype."""

from collections.abc import Callable, Iterator
from types import EllipsisType
from typing import Any, BinaryIO, TypeAlias, TypeVar, cast

import imageio.v3
import numpy as np
from imageio.config import FileExtension, PluginConfig, known_extensions, known_plugins
from imageio.core.request import InitializationError, IOMode, Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3

import pixfold
from pixfold.container.options import Options
from pixfold.container.pictures import Pictures
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError, OptionError, UnsupportedInputError
from pixfold.formats.detect import format_name
from pixfold.formats.entries import choose
from pixfold.formats.picture import Picture
from pixfold.reading.capture import read_capture
from pixfold.reading.original import Original, OriginalFile
from pixfold.system.files import naming
from pixfold.system.locks import cached_property
from pixfold.system.sources import source_of

Index: TypeAlias = int | str | EllipsisType | None
Result = TypeVar("Result")


class PixfoldPlugin(PluginV3):
    """An `index` picks a picture, as in `pixfold.decode`, or a frame. Keywords such as `model` go there too."""

    def __init__(self, request: Request, **options: Any) -> None:
        super().__init__(request)
        self._given, self._written = options, False
        if request.mode.io_mode == IOMode.write:
            if request.extension not in (".pxf", None):
                raise InitializationError("pixfold writes only .pxf files")
            return
        self._source = source_of(file := request.get_file())
        try:
            self._open()
        except DamagedFileError as error:
            if request.extension == ".pxf":
                raise
            file.seek(0)
            raise InitializationError(str(error)) from error

    def _open(self) -> None:
        with naming(self._source.name):
            reader = Reader(self._source, Options(**self._given))
        self._pictures, self._original = Pictures(reader), Original(reader)
        self._format = format_name(number) if (number := reader.header.format_number) else "array"

    def _use(self, options: dict[str, Any]) -> None:
        if self._given | options != self._given:
            self._given |= options
            self._open()

    def read(self, *, index: Index = None, **options: Any) -> np.ndarray:
        """One picture or stack, or with `...` all of them along a new first axis. Palettes are applied."""
        self._use(options)
        with naming(self._source.name):
            if self._pillow_frames:
                return self._by_pillow(imageio.v3.imread, index)
            if index is Ellipsis:
                return np.stack(list(self.iter()))
            place = choose(self._pictures.entries, index)
            picture, array = self._pictures.entries[place].picture(), self._pictures.array(place)
            own = self._pictures.part_of(place) is not None and array.flags.writeable
        if len(picture.palettes) > 1:
            tables = [_full(table, picture) for table in picture.palettes]
            return np.stack([table[frame] for table, frame in zip(tables, array, strict=True)])
        return _full(picture.palettes[0], picture)[array] if picture.palettes else array if own else array.copy()

    def iter(self, **options: Any) -> Iterator[np.ndarray]:
        """Each picture or stack in turn, or each frame of an animation."""
        self._use(options)
        with naming(self._source.name):
            if self._pillow_frames > 1:
                with self._file() as file:
                    yield from imageio.v3.imiter(file, plugin="pillow")
            else:
                yield from (self.read(index=index) for index in range(self._count))

    def write(self, ndimage: Any, is_batch: bool | None = None, **options: Any) -> bytes | None:
        """Compress an array, or a list of frames as one stack. The keywords are those of `pixfold.encode`."""
        if self._written:
            raise UnsupportedInputError("a .pxf file holds one array; write all its frames at once")
        array = np.stack(ndimage) if isinstance(ndimage, list) else ndimage
        self.request.get_file().write(blob := pixfold.encode(array, **(self._given | options)))
        self._written = True
        return blob if self.request.raw_uri == "<bytes>" else None

    def properties(self, index: Index = None) -> ImageProperties:
        """The shape and dtype that `read` would give."""
        with naming(self._source.name):
            if self._pillow_frames:
                return self._by_pillow(imageio.v3.improps, index)
            if index is Ellipsis:
                one = self.properties(0)
                return ImageProperties((self._count, *one.shape), one.dtype, n_images=self._count, is_batch=True)
            picture = self._picture(index)
        if picture.palettes:
            table = _full(picture.palettes[0], picture)
            return ImageProperties((*picture.shape, table.shape[1]), table.dtype)
        return ImageProperties(picture.shape, picture.dtype)

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        """The original's format, date and camera, and the picture's axes and any name."""
        with naming(self._source.name):
            found = {"format": self._format} | read_capture(self._pictures.reader)._asdict()
            if self._pillow_frames:
                return found
            picture = self._picture(0 if index is Ellipsis else index)
        named = {"name": picture.name} if picture.name else {}
        return found | {"axes": picture.axes + "C" * bool(picture.palettes)} | named

    def _picture(self, index: int | str | None) -> Picture:
        return self._pictures.entries[choose(self._pictures.entries, index)].picture()

    @property
    def _count(self) -> int:
        return self._pillow_frames or max(1, len(self._pictures.entries))

    @cached_property
    def _pillow_frames(self) -> int:
        """The frames that Pillow is to make: of a lossy JPEG, or of an animation, which is stored as patches."""
        held = [entry.held for entry in self._pictures.entries] if self._format in ("jpeg", "gif", "png") else []
        if self._format == "jpeg":
            return int(not (held and isinstance(held[0], Picture)))
        shallow = all(item.dtype == np.uint8 for item in held if isinstance(item, Picture))
        several = len(held) > 1 or any(isinstance(item, Picture) and item.axes.strip("YXC") for item in held)
        if not (shallow and several):
            return 0
        with self._file() as file, imageio.v3.imopen(file, "r", plugin="pillow") as opened:
            count = opened.properties(index=...).n_images or 1  # type: ignore[arg-type]
        return count if count > 1 else 0

    def _file(self) -> BinaryIO:
        return cast(BinaryIO, OriginalFile(self._original.read, self._original.size))

    def _by_pillow(self, function: Callable[..., Result], index: Index) -> Result:
        if isinstance(index, str) or (isinstance(index, int) and not -self._count <= index < self._count):
            raise OptionError(f"index {index!r} is not one of the file's {self._count} pictures")
        with self._file() as file:
            return function(file, plugin="pillow", index=index % self._count if isinstance(index, int) else index)


def _full(table: np.ndarray, picture: Picture) -> np.ndarray:
    """A palette with 256 entries, those that it lacks being black, and with alpha if any frame's has it."""
    full = np.zeros((256, max(item.shape[1] for item in picture.palettes)), table.dtype)
    full[:, 3:] = np.iinfo(table.dtype).max
    full[: len(table), : table.shape[1]] = table
    return full


known_plugins["pixfold"] = PluginConfig(name="pixfold", class_name="PixfoldPlugin", module_name=__name__)
known_extensions[".pxf"] = [FileExtension(extension=".pxf", priority=["pixfold"], name="pixfold")]
