"""Bounds on what a file may make pixfold allocate or produce."""

from dataclasses import dataclass

from pixfold.errors import LimitError


@dataclass(frozen=True)
class Limits:
    """A compressed file past these is refused at once; a source file past them is kept as plain bytes.

    Attributes:
        max_samples: samples and JPEG coefficients in one file, all its pictures together.
        max_bytes: size of the restored file.
        max_nesting: depth of recipe steps inside one another.
        max_expansion: bytes or samples that one byte of a source file may unpack to.
    """

    max_samples: int = 1 << 38
    max_bytes: int = 1 << 42
    max_nesting: int = 32
    max_expansion: int = 1 << 14

    def check(self, name: str, found: int, what: str) -> None:
        """Raise if `found`, a number of `what`, is over the limit called `name`."""
        allowed = getattr(self, name)
        if found > allowed:
            raise LimitError(f"{found:,} {what} is over the limit of {allowed:,}; raise {name} if you trust this file")


DEFAULT_LIMITS = Limits()
