"""Say why a first run is slow, without importing numba for runs that need none."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from pixfold.cli.text import say

NOTICE = "pixfold: compiling for this processor, which can take a minute; later runs reuse the result"

_KERNELS = "pixfold.runtime.kernel"
_EVENT = "numba:compile"  # Not sent when machine code comes from the cache.


class _Watcher:
    """An import finder that finds nothing: it only learns when the first kernel is about to be defined."""

    def __init__(self) -> None:
        self.listening = contextlib.ExitStack()
        self._unsaid = threading.Lock()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name == _KERNELS:
            self.listen()

    def listen(self) -> None:
        from numba.core import event

        methods = {"on_start": lambda _, __: self._announce(), "on_end": lambda _, __: None}
        self.listening.enter_context(event.install_listener(_EVENT, type("Notice", (event.Listener,), methods)()))

    def _announce(self) -> None:
        if self._unsaid.acquire(blocking=False):
            say(NOTICE, "yellow")


@contextlib.contextmanager
def compile_notice(wanted: bool = True) -> Iterator[None]:
    """Print NOTICE once if, inside this block, a kernel is compiled rather than loaded."""
    watcher = _Watcher()
    with watcher.listening:
        if wanted and _KERNELS in sys.modules:
            watcher.listen()
        elif wanted:
            sys.meta_path.insert(0, watcher)
            watcher.listening.callback(sys.meta_path.remove, watcher)
        yield
