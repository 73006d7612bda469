"""What HDF5 and NetCDF-3 share: any number of named arrays, of which some may be too small to model."""

import math
from collections.abc import Collection, Sequence
from typing import NoReturn

from pixfold.formats.recipe import TOO_SMALL, NoPictureError, NotModelledError, SplitContext, Step
from pixfold.formats.sites import Site, split_sites
from pixfold.formats.steps.weave import weave
from pixfold.parts import Buffer

# Each picture costs some dozens of bytes, which a small one does not win back. A few are worth it, to be readable.
_SMALL_BYTES, _MOST_SMALL = 1024, 32


def arranged(sites: Sequence[Site], item_bytes: Sequence[int]) -> list[Site]:
    """With the main one marked, which is no vector so as not to be a map's latitudes, and with many small ones kept."""
    small = [
        0 < math.prod(site.shape or ()) * size < _SMALL_BYTES for site, size in zip(sites, item_bytes, strict=True)
    ]
    main, many = next((site for site in sites if len(site.shape or ()) != 1), None), sum(small) > _MOST_SMALL
    return [
        site._replace(
            label=site.label._replace(main=site is main), split=_too_small if many and is_small else site.split
        )
        for site, is_small in zip(sites, small, strict=True)
    ]


def _too_small(_: SplitContext) -> NoReturn:
    raise NotModelledError(TOO_SMALL)


def split_arrays(
    data: Buffer, sites: Sequence[Site], context: SplitContext, noun: str, unremarkable: Collection[str] = ()
) -> Step:
    """An array that cannot be modelled stays plain, and the others are not affected. A note calls it by `noun`."""
    if not sites:
        raise NoPictureError("it holds no array of numbers")
    placed, missed = split_sites(data, sites, context)
    names = dict[str, list[str]]()
    for number, reason in missed.items():
        if reason not in (TOO_SMALL, *unremarkable) or not placed:
            names.setdefault(reason, []).append(sites[number].label.name)
    for reason, (first, *others) in names.items():
        context.notes.append(f"{noun} {first[-80:]!a}" + f" and {len(others):,} more" * bool(others) + f": {reason}")
    return weave(data, placed)
