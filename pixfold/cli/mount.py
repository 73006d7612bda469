"""`pixfold mount`."""

import signal
import threading
import warnings
from typing import Any

import click

from pixfold.cli import options, text
from pixfold.cli.commands import SETTINGS


@click.command(context_settings=SETTINGS, short_help="Show an archive's originals in a folder.")
@click.argument("archive", type=options.ANY_PATH)
@click.argument("folder", type=options.ANY_PATH)
@click.option("--allow-other", is_flag=True, help="Let other users read it, as far as each file's permissions allow.")
@options.model_to_find
@click.option("-j", "--threads", type=click.IntRange(1), metavar="N", help="Threads to use.  [default: all cores]")
@options.device
@options.quiet
@options.limits
def mount(archive: str, folder: str, quiet: bool, **given: Any) -> int:
    """Show the originals in ARCHIVE, a folder or a URL, in the empty FOLDER, read-only, until Ctrl-C.

    \b
    Examples:
      pixfold mount archive/ view/
      pixfold mount s3://bucket/scans view/ &
    """
    from pixfold.reading.mount import mount as serve

    failures = threading.Event()

    def mounted() -> None:
        if not quiet:
            text.say(f"{archive} is mounted on {folder}; press Ctrl-C to unmount it")

    def failed(message: str) -> None:
        failures.set()
        text.complain(message)

    # FUSE unmounts on these signals, but only if they have no handler yet.
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    with warnings.catch_warnings():  # A file that its parity has mended gets one plain line.
        warnings.showwarning = lambda message, *_, **__: text.say(f"pixfold: {message}", "yellow")
        serve(archive, folder, mounted, failed, limits=options.take_limits(given), **given)
    return int(failures.is_set())
