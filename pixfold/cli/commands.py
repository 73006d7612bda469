"""The commands and their help. Each imports what does its work only when it runs."""

from typing import Any

import click

from pixfold.cli import options
from pixfold.codecs.registry import CODECS, LEVEL_NAMES

SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
PARITY_OF_AN_ONLY_COPY = 1  # percent


def _index(given: str) -> int | str:
    return int(given) if given.removeprefix("-").isdecimal() else given


@click.command(context_settings=SETTINGS, short_help="Compress files and folders.")
@options.inputs
@options.outputs
@options.level
@click.option(
    "--codec",
    type=click.Choice(tuple(CODECS)),
    metavar="NAME",
    help=f"Instead of fold for pixels and dct for JPEG, one of: {', '.join(CODECS)}.",
)
@click.option("--model", type=options.ANY_PATH, metavar="FILE", help="Your own model, an .onnx file.")
@click.option("--embed-model", is_flag=True, help="Put that model inside each output.")
@click.option("--chunks", type=options.Shape(), help="The shape of a tile, such as 1,512,512: slices, rows, columns.")
@click.option("--pixels", is_flag=True, help="For PNG, store the samples and chunks but not the same bytes.")
@click.option("--no-verify", is_flag=True, help="Do not decode each output to check it.")
@click.option("--all", "everything", is_flag=True, help="In folders, also take files that are not images.")
@click.option("--program-folders", is_flag=True, help="Also enter photo libraries and other programs' own folders.")
@click.option("--parity", type=float, metavar="PCT", help="Spend this on repair data.  [default: 1 with --rm, else 0]")
@click.option("--update", is_flag=True, help="Redo changed sources. Without -f, the earlier output gets a number.")
@options.min_saving
@click.option("--manifest", type=options.ANY_PATH, metavar="FILE", help="Add the outputs to this list of hashes.")
@options.running
@options.limits
def compress(no_verify: bool, parity: float | None, **given: Any) -> int:
    """Compress each INPUT to INPUT.pxf. An input is a file, a folder, a URL, or - for a pipe.

    \b
    Examples:
      pixfold compress photo.jpg
      pixfold compress scans/ -o archive/ --level best
      pixfold compress ~/Pictures --dry-run
      pixfold compress ~/Pictures --rm --exclude '*.gif'
      cat scan.tif | pixfold compress - > scan.tif.pxf
    """
    from pixfold.cli.batch import run_batch

    given["keep_parity"] = parity is None
    if parity is None:
        parity = PARITY_OF_AN_ONLY_COPY if given["remove"] else 0
    return run_batch("compress", verify=not no_verify, parity=parity, **given)


@click.command(context_settings=SETTINGS, short_help="Restore the original files.")
@options.inputs
@options.outputs
@options.model_to_find
@click.option("--to", type=click.Choice(("png", "tiff", "npy")), help="Write the samples in this format instead.")
@click.option("--index", type=_index, metavar="N|NAME", help="With --to, only this picture; numbers start at 0.")
@click.option("--salvage", is_flag=True, help="From a damaged file, write what is left to NAME.salvaged.EXT.")
@options.running
@options.limits
def decompress(**given: Any) -> int:
    """Restore each INPUT.pxf to INPUT. An input is a file, a folder, a URL, or - for a pipe.

    \b
    Examples:
      pixfold decompress photo.jpg.pxf
      pixfold decompress archive/ -o scans/
      pixfold decompress ct.dcm.pxf --to npy
      pixfold decompress -c photo.jpg.pxf | sha256sum
    """
    from pixfold.cli.batch import run_batch

    return run_batch("decompress", **given)


@click.command(context_settings=SETTINGS, short_help="Check that compressed files restore exactly.")
@options.inputs
@options.model_to_find
@click.option("--quick", is_flag=True, help="Check every byte's checksum, but decode nothing.")
@click.option("--manifest", type=options.ANY_PATH, metavar="FILE", help="Also name what is missing, changed or new.")
@click.option("--record", is_flag=True, help="Record the inputs there as they are, if every file passes.")
@options.running
@options.limits
def verify(**given: Any) -> int:
    """Decode each INPUT and check it against its original's hash. No input is changed.

    \b
    Examples:
      pixfold verify photo.jpg.pxf
      pixfold verify archive/ --json > report.json
      pixfold verify archive/ --quick --manifest archive.sha256
    """
    from pixfold.cli.batch import run_batch

    return run_batch("verify", **given)


@click.command(context_settings=SETTINGS, short_help="Mend damaged files from their parity.")
@options.inputs
@options.drop_attributes
@options.model_to_find
@options.running
@options.limits
def repair(**given: Any) -> int:
    """Rewrite each damaged INPUT as it was before the damage. A file past repair stays untouched.

    \b
    Examples:
      pixfold repair photo.jpg.pxf
      pixfold repair archive/
    """
    from pixfold.cli.batch import run_batch

    return run_batch("repair", **given)


@click.command(context_settings=SETTINGS, short_help="Change the level or parity of compressed files.")
@options.inputs
@click.option("-l", "--level", type=click.Choice(LEVEL_NAMES), help="The new level.  [default: as it is]")
@click.option("--codec", type=click.Choice(tuple(CODECS)), metavar="NAME", help="The new codec, as for compress.")
@click.option("--parity", type=float, metavar="PCT", help="The new parity; 0 for none.  [default: as it is]")
@options.min_saving
@options.drop_attributes
@options.model_to_find
@options.running
@options.limits
def recompress(level: str | None, parity: float | None, **given: Any) -> int:
    """Rewrite each INPUT.pxf in place. The new file is read back and checked before it replaces the old.

    \b
    Examples:
      pixfold recompress archive/ --level best --min-saving 2
      pixfold recompress archive/ --parity 5
    """
    from pixfold.cli.batch import run_batch

    given |= {"keep_level": level is None and given["codec"] is None, "keep_parity": parity is None}
    return run_batch("recompress", level=level or "default", parity=parity or 0, **given)


@click.command(context_settings=SETTINGS, short_help="Show what compressed files hold.")
@options.inputs
@options.as_json
@options.limits
def info(inputs: tuple[str, ...], as_json: bool, **given: Any) -> int:
    """Show each INPUT's format, sizes, hash, pictures and codecs. No samples are decoded.

    \b
    Examples:
      pixfold info photo.jpg.pxf
      pixfold info archive/ --json
    """
    from pixfold.cli.info import show_info

    return show_info(inputs, as_json, options.take_limits(given))


@click.command("map", context_settings=SETTINGS, short_help="Draw where the bits go in a picture.")
@click.argument("file", type=options.ANY_PATH)
@click.option(
    "-o", "--output", type=options.ANY_PATH, metavar="OUT", help=".png, .svg or .pdf.  [default: FILE.map.png]"
)
@click.option("-l", "--level", "levels", type=click.Choice(LEVEL_NAMES), multiple=True, help="A level to show.")
@click.option(
    "--codec", "codecs", type=click.Choice(tuple(CODECS)), multiple=True, metavar="NAME", help="A codec to show."
)
@click.option("--model", "models", type=options.ANY_PATH, multiple=True, metavar="FILE", help="A model of your own.")
@click.option("--index", type=_index, metavar="N|NAME", help="Which of the file's pictures.")
@options.device
@options.force
@options.quiet
def bit_map(**given: Any) -> int:
    """Draw the bits spent on each pixel of an image or .pxf FILE, beside the picture.

    With any two of --level, --codec and --model, it draws both and their difference.

    \b
    Examples:
      pixfold map photo.png
      pixfold map photo.jpg --level fast --level best -o levels.png
      pixfold map photo.png --codec fold --codec laplace-mlp
    """
    from pixfold.cli.bit_map import draw_map

    return draw_map(**given)


@click.command(context_settings=SETTINGS, short_help="Compare sizes and times with other codecs.")
@options.inputs
@click.option("-l", "--level", "levels", type=click.Choice(LEVEL_NAMES), multiple=True, help="A level to measure.")
@click.option(
    "--codec",
    "codecs",
    type=click.Choice((*CODECS, "all")),
    multiple=True,
    metavar="NAME",
    help="One of pixfold's codecs to measure, or all.",
)
@click.option("--model", "models", type=options.ANY_PATH, multiple=True, metavar="FILE", help="A model of your own.")
@click.option("--peer", "peers", multiple=True, metavar="NAME", help="Another codec to measure, or none.")
@click.option("--max-files", type=click.IntRange(1), metavar="N", help="Take this many files, evenly spread.")
@options.device
@click.option("--csv", type=options.ANY_PATH, metavar="FILE", help="Write a row for each file and codec.")
@click.option("--plot", type=options.ANY_PATH, metavar="FILE", help="Draw size against time: .png, .svg or .pdf.")
@options.force
@options.quiet
@options.verbose
def bench(**given: Any) -> int:
    """Encode, decode and compare each image in INPUT, and print real sizes and processor times on one thread.

    All levels run unless --level, --codec or --model is given. Without --peer, all of these run: png, webp,
    jpegls, jpeg2000, htj2k, jxl-e1, jxl-e3, jxl-e7, jxl-e9, blosc2 and pcodec on samples; jxl-jpeg and lepton on JPEG
    files. These four options may be repeated.

    \b
    Examples:
      pixfold bench photos/ --max-files 8
      pixfold bench scans/ --csv scans.csv --plot scans.png
      pixfold bench scans/ --level fast --model mine.onnx --peer jxl-e9
    """
    from pixfold.cli.bench import run_bench

    return run_bench(**given)


@click.command("compile", context_settings=SETTINGS, short_help="Check the machine code, or in a checkout build it.")
@click.option("-l", "--level", "levels", type=click.Choice(LEVEL_NAMES), multiple=True, help="A level.  [default: all]")
@options.quiet
def compile_ahead(levels: tuple[str, ...], quiet: bool) -> None:
    """Check that the installed machine code is whole, and that it loads on this processor.

    In a checkout of the source, first build whatever is missing or has been edited, on all cores. --level limits that
    to the file formats and that level's codecs, and may be repeated.

    \b
    Examples:
      pixfold compile
      pixfold compile --level turbo
    """
    from pixfold.cli.compiling import run_compile

    run_compile(levels, quiet)


@click.command(context_settings=SETTINGS, short_help="Print a script for completion with the Tab key.")
@click.argument("shell", type=click.Choice(("bash", "zsh", "fish")))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that makes a shell complete pixfold's commands and options.

    \b
    Examples:
      eval "$(pixfold completion bash)"
      pixfold completion fish > ~/.config/fish/completions/pixfold.fish
    """
    from click.shell_completion import get_completion_class

    completer: Any = get_completion_class(shell)
    click.echo(completer(context.find_root().command, {}, "pixfold", "_PIXFOLD_COMPLETE").source())


ALL = (compress, decompress, verify, repair, recompress, info, bit_map, bench, compile_ahead, completion)
