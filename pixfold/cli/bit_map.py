"""`pixfold map`."""

from pathlib import Path

import pixfold
from pixfold.batch.job import SUFFIX
from pixfold.bench.costs import cost_map, picture_part, preview
from pixfold.bench.map_figure import map_bytes
from pixfold.cli import text
from pixfold.codecs.choice import CodecChoice, check_device
from pixfold.codecs.registry import DEFAULT_LEVEL
from pixfold.container.header import MAGIC
from pixfold.errors import OptionError
from pixfold.extras import figure_format
from pixfold.system.attributes import UNKNOWN, Attributes, attributes_of
from pixfold.system.files import atomic_output, naming, read_file, watch


def draw_map(
    file: str,
    output: str | None,
    levels: tuple[str, ...],
    codecs: tuple[str, ...],
    models: tuple[str, ...],
    index: int | str | None,
    device: str,
    force: bool,
    quiet: bool,
) -> int:
    """Write the figure, and return the exit status."""
    choices = [(f"level {level}", CodecChoice(level, device=device)) for level in levels]
    choices += [(codec, CodecChoice(codec=codec, device=device)) for codec in codecs]
    choices += [(Path(model).name, CodecChoice(model=model, device=device)) for model in models]
    if len(choices) > 2:
        raise OptionError("a map shows one or two of --level, --codec and --model")
    check_device(device)
    output = output or f"{file.removesuffix(SUFFIX)}.map.png"
    file_format = figure_format(output, "map")
    with naming(file):
        watch(file, output)
        data = read_file(file)
        was = attributes_of(Path(file))  # The figure shows the picture, so it is as private.
        like = Attributes(None, was.mode, was.uid, was.gid, was.acl) if Path(file).is_file() else UNKNOWN
        with atomic_output(output, force, like) as target:
            if data[: len(MAGIC)] == MAGIC:
                data = pixfold.decompress(data, model=models[0] if models else None, device=device)
            part = picture_part(data, index)
            choices = choices or [(f"level {DEFAULT_LEVEL}", CodecChoice(device=device))]
            maps = [cost_map(part, choice, text.printable(name)) for name, choice in choices]
            target.write(map_bytes(text.printable(Path(file).name), preview(part, data), maps, file_format))
    if not quiet:
        text.say(
            f"{file}: {', '.join(f'{each.stream_bytes:,} bytes with {each.name}' for each in maps)}; wrote {output}"
        )
    return 0
