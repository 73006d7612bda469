"""The entry point: every way out of a command ends here as one line and an exit status."""

import atexit
import contextlib
import gc
import os
import signal
import sys
from typing import NoReturn

import click

from pixfold import __version__
from pixfold.cli import commands, streams
from pixfold.cli.mount import mount
from pixfold.cli.text import complain
from pixfold.errors import OptionError, PixfoldError

FAILED, MISUSED = 1, 2


@click.group(context_settings=commands.SETTINGS)
@click.version_option(__version__, "-V", "--version", prog_name="pixfold", message="%(prog)s %(version)s")
def pixfold() -> None:
    """Lossless compression for image files, JPEG included. The same bytes come back.

    \b
    Examples:
      pixfold compress photo.png          writes photo.png.pxf
      pixfold decompress photo.png.pxf    writes photo.png
      pixfold compress ~/Pictures --rm    a folder; originals go once checked
      eval "$(pixfold completion bash)"   completion with the Tab key
    """


for _command in (*commands.ALL, mount):
    pixfold.add_command(_command)


def main() -> NoReturn:
    """Run the `pixfold` command."""
    run(pixfold, "pixfold")


def run(command: click.Command, name: str | None = None) -> NoReturn:
    """Run a command on this process's arguments, and exit."""
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:  # nohup asks for that.
            signal.signal(number, _stop)
    streams.prepare()
    gc.set_threshold(200_000)  # For a small file, importing is most of the run, and makes fewer objects than this.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # pixfold has threads of its own, and NumPy's would spin.
    ended: list[int] = []
    atexit.register(_leave, ended)  # First, so that it runs after every library's own hook.
    ended.append(invoke(command, sys.argv[1:], name))
    sys.exit(ended[0])


def _leave(ended: list[int]) -> None:
    """End the process without taking its modules apart one by one. After an exception, Python's own exit goes on."""
    for status in ended:
        try:
            sys.stdout.flush()
        except OSError:  # The reader has left or the disk is full.
            status = status or FAILED
        with contextlib.suppress(OSError):  # Lost messages do not undo the work.
            sys.stderr.flush()
        os._exit(status)


def invoke(command: click.Command, arguments: list[str], name: str | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        return command.main(arguments, name, standalone_mode=False) or 0
    except click.UsageError as error:
        if not arguments and error.ctx:
            with contextlib.suppress(OSError):
                click.echo(error.ctx.get_help(), err=True)
        else:
            complain(f"{error.format_message()} See '{error.ctx.command_path if error.ctx else name} --help'.")
        return MISUSED
    except PixfoldError as error:
        complain(str(error))
        return MISUSED if isinstance(error, OptionError) else FAILED
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error))
        return FAILED


def _stop(number: int, frame: object) -> NoReturn:
    """Leave at once: a kernel cannot be interrupted, and a sudden end loses nothing."""
    if files := sys.modules.get("pixfold.system.files"):
        getattr(files, "discard_partials", lambda: None)()
    with contextlib.suppress(OSError):
        show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
        os.write(2, show_cursor + b"pixfold: stopped; run the same command again to finish\n")
    os._exit(128 + number)
