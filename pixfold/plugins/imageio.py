"""Importing this module lets imageio read and write .pxf files, as whole stacks at their own dtype."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imageio.v3
import numpy as np
from imageio.config import FileExtension, PluginConfig, known_extensions, known_plugins
from imageio.core.request import InitializationError, IOMode, Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3

import pixfold
from pixfold.container.options import Options
from pixfold.container.pictures import list_pictures, pick
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError, OptionError, UnsupportedInputError
from pixfold.formats.detect import format_name
from pixfold.formats.picture import Picture
from pixfold.reading.capture import read_capture
from pixfold.reading.lazy import CACHE_BYTES, LazyArray
from pixfold.reading.original import Original, OriginalFile
from pixfold.system.sources import source_of


class PixfoldPlugin(PluginV3):
    """An `index` counts a file's pictures, as in `pixfold.decode`. Keywords such as `model` and `threads` go there."""

    def __init__(self, request: Request, **options: Any) -> None:
        super().__init__(request)
        self._given, self._options, self._written = options, Options(**options), False
        if request.mode.io_mode == IOMode.write:
            if request.extension not in (".pxf", None):
                raise InitializationError("pixfold writes only .pxf files")
            return
        file = request.get_file()
        try:
            self._opened = Reader(source_of(file), self._options)
        except DamagedFileError as error:
            if request.extension == ".pxf":
                raise
            file.seek(0)
            raise InitializationError(str(error)) from error

    def read(self, *, index: Any = 0, **options: Any) -> np.ndarray:
        """One picture or stack, or with `...` all of them along a new first axis. Palettes are applied."""
        self._options = replace(self._options, **options)
        if index is Ellipsis:
            return np.stack(list(self.iter()))
        if not isinstance(picture := self._picture(index), Picture):
            return self._jpeg(imageio.v3.imread)
        array = np.asarray(LazyArray(self._opened.source, index or 0, self._options, CACHE_BYTES))
        if len(picture.palettes) > 1:
            tables = [_full(table, picture) for table in picture.palettes]
            return np.stack([table[frame] for table, frame in zip(tables, array, strict=True)])
        return _full(picture.palettes[0], picture)[array] if picture.palettes else array

    def iter(self, **options: Any) -> Iterator[np.ndarray]:
        """Each picture or stack in turn."""
        return (self.read(index=index, **options) for index in range(self._count()))

    def write(self, ndimage: Any, **options: Any) -> bytes | None:
        """Compress an array, or a list of frames as one stack. The keywords are those of `pixfold.encode`."""
        if self._written:
            raise UnsupportedInputError("a .pxf file holds one array; write all its frames at once")
        blob = pixfold.encode(np.stack(ndimage) if isinstance(ndimage, list) else ndimage, **(self._given | options))
        self.request.get_file().write(blob)
        self._written = True
        return blob if self.request.raw_uri == "<bytes>" else None

    def properties(self, index: Any = 0) -> ImageProperties:
        """The shape and dtype that `read` would give, without decoding."""
        if index is Ellipsis:
            one, count = self.properties(), self._count()
            return ImageProperties((count, *one.shape), one.dtype, n_images=count, is_batch=True)
        if not isinstance(picture := self._picture(index), Picture):
            return self._jpeg(imageio.v3.improps)
        if picture.palettes:
            table = _full(picture.palettes[0], picture)
            return ImageProperties((*picture.shape, table.shape[1]), table.dtype)
        return ImageProperties(picture.shape, picture.dtype)

    def metadata(self, index: Any = 0, exclude_applied: bool = True) -> dict[str, Any]:
        """The original's format, date and camera, and the picture's axes."""
        picture = self._picture(0 if index is Ellipsis else index)
        axes = {"axes": picture.axes + "C" * bool(picture.palettes)} if isinstance(picture, Picture) else {}
        name = format_name(number) if (number := self._opened.header.format_number) else "array"
        return {"format": name} | axes | read_capture(self._opened)._asdict()

    def _is_jpeg(self) -> bool:
        return format_name(self._opened.header.format_number) == "jpeg"

    def _pictures(self) -> list[Any]:
        return list_pictures(Reader(self._opened.source, self._options))

    def _count(self) -> int:
        return 1 if self._is_jpeg() else max(1, len(self._pictures()))

    def _picture(self, index: int | None) -> Any:
        """None for a JPEG file, whose pixels depend on the decoder."""
        if not -self._count() <= (index or 0) < self._count():
            raise OptionError(f"index {index!r} is not one of the file's {self._count()} pictures")
        return None if self._is_jpeg() else pick(self._pictures(), index)

    def _jpeg(self, function: Any) -> Any:
        original = Original(Reader(self._opened.source, self._options))
        with OriginalFile(original.read, original.size) as file:
            return function(file, plugin="pillow", index=0)


def _full(table: np.ndarray, picture: Picture) -> np.ndarray:
    """A palette with 256 entries, those that it lacks being black, and with alpha if any frame's has it."""
    full = np.zeros((256, max(item.shape[1] for item in picture.palettes)), table.dtype)
    full[:, 3:] = np.iinfo(table.dtype).max
    full[: len(table), : table.shape[1]] = table
    return full


known_plugins["pixfold"] = PluginConfig(name="pixfold", class_name="PixfoldPlugin", module_name=__name__)
known_extensions[".pxf"] = [FileExtension(extension=".pxf", priority=["pixfold"], name="pixfold")]
