"""The commands and their help. Each imports what does its work only when it runs."""

from typing import Any

import click

from pixfold.cli import options

SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}


@click.command(context_settings=SETTINGS, short_help="Compress files and folders.")
@options.inputs
@options.outputs
@options.level
@click.option(
    "--codec",
    type=options.codec_name,
    metavar="NAME",
    help=f"Instead of fold for pixels and dct for JPEG, one of: {', '.join(options.codec_name.choices)}.",
)
@click.option("--model", type=options.ANY_PATH, metavar="FILE", help="Your own model, an .onnx file.")
@click.option("--embed-model", is_flag=True, help="Put that model inside each output.")
@click.option("--pixels", is_flag=True, help="For PNG, keep the samples and chunks but not the same bytes.")
@click.option("--no-verify", is_flag=True, help="Do not decode each output to check it.")
@click.option("--all", "everything", is_flag=True, help="In folders, also take files that are not images.")
@options.running
@options.limits
def compress(no_verify: bool, **given: Any) -> int:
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

    return run_batch("compress", verify=not no_verify, **given)


@click.command(context_settings=SETTINGS, short_help="Restore the original files.")
@options.inputs
@options.outputs
@options.model_to_find
@click.option("--to", type=click.Choice(("png", "tiff", "npy")), help="Write the samples in this format instead.")
@click.option("--index", type=click.IntRange(0), metavar="N", help="With --to, only this picture, counted from 0.")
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
@options.running
@options.limits
def verify(**given: Any) -> int:
    """Decode each INPUT and check it against its original's hash. Nothing is written.

    \b
    Examples:
      pixfold verify photo.jpg.pxf
      pixfold verify archive/ --json > report.json
    """
    from pixfold.cli.batch import run_batch

    return run_batch("verify", **given)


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


ALL = (compress, decompress, verify, info, completion)
