"""What files store by position or by number. A new step adds a line; nothing listed here may change."""

import dataclasses
import pkgutil
import typing

import pytest

from pixfold.codecs.registry import FAMILIES
from pixfold.formats.recipe import Shared, Step
from pixfold.formats.registry import FORMATS
from pixfold.formats.serialisation import STEPS
from pixfold.parts import Buffer, Coefficients, Samples

LEAVES = {int: "int", bool: "bool", bytes: "bytes", Buffer: "bytes", Samples: "samples", Coefficients: "frame"}
LEAVES[Shared] = "shared"
SCHEMAS = {
    0: "(data bytes)",
    1: "(pieces [step])",
    2: "(samples samples, colour int, alpha int, maximum int, transparent [int])",
    3: "(source step, order [int], reversed_axes [int], split_items bool)",
    4: "(source step, word_bytes int, big_endian bool, masks [int], flip int, rest samples?)",
    5: "(colours samples, layout int, palettes [(entries bytes, opacity bytes)])",
    6: (
        "(source step, layout (interleaved bool, bits int, row_multiple int, cut int, block [int], order [int]), "
        "padding bytes)"
    ),
    7: "(frame step, sources [step], runs [(gap int, source int, length int, count int)])",
    8: "(source step, width int, skeleton bytes)",
    9: "(source step, predictor (columns int, channels int, item_bytes int, big_endian bool, byte_planes bool))",
    10: "(source step, rule bytes, exceptions bytes)",
    11: (
        "(source step, sizes [int], imitations [(encoder int, level int, options int, memory_level int, "
        "window_bits int, feed int)], corrections bytes, tails [bytes])"
    ),
    12: (
        "(header (width int, height int, depth int, colour_type int, interlace int), sources [step], frames "
        "[(before [(kind bytes, data bytes)], source int, sequence int?, lengths [int])], after [(kind bytes, "
        "data bytes)], ended bool, wrong_checks [(int, int)])"
    ),
    13: (
        "(source step, sizes [int], dialects [(stream int, code_size int, period int)], exceptions [int], tails "
        "[(stream int, kept int, rest bytes)])"
    ),
    14: (
        "(source step, sizes [int], pairs int, row_bytes int, even bool, exceptions [int], tails [(stream int, "
        "kept int, rest bytes)])"
    ),
    15: (
        "(source step, sizes [int], wrapped bool, imitations [(encoder int, level int, options int, "
        "memory_level int, window_bits int, feed int)], corrections bytes)"
    ),
    16: (
        "(source step, sizes [int], imitations [(encoder int, level int, options int, memory_level int, "
        "window_bits int, feed int)], corrections bytes, tails [bytes])"
    ),
    17: (
        "(source step, sizes [int], wrapped bool, imitations [(encoder int, level int, options int, "
        "memory_level int, window_bits int, feed int)], corrections bytes)"
    ),
    20: (
        "(source step, sizes [int], item_bytes int, frames [(columns int, channels int, scans [(layout (components "
        "[int], shift int, restart_rows int, padding int, endings [(interval int, data bytes)]), precision int, "
        "predictor int, tables [bytes], bits_after_last bool)])])"
    ),
    21: ("(source step, cuts (axes [(tiles int, length int)], order [int]))"),
    22: (
        "(source step, sizes [int], item_bytes int, frames [(columns int, channels int, scans [(layout (components "
        "[int], shift int, restart_rows int, padding int, endings [(interval int, data bytes)]), by_sample bool, "
        "maximum int, thresholds (low int, middle int, high int), reset int)])])"
    ),
    23: (
        "(source step, sizes [int], dialect (columns int, rows int, ends_of_line bool, alignment int, lowest_first "
        "bool), closing int, marks bytes, literal_rows [(row int, bits int)], literals bytes, tails [(stream int, "
        "kept int, rest bytes)])"
    ),
    24: (
        "(source step, counts [int], coding (item_bytes int, word_bytes int, block int), selectors bytes, padding "
        "bytes)"
    ),
    25: "(source step)",
    26: (
        "(source step, sizes [int], item_bytes int, "
        "frames [(length int, start int, skeleton bytes, endings bytes, tails bytes)])"
    ),
    27: "(components [step], frame (length int, start int, skeleton bytes, endings bytes, tails bytes))",
    34: "(source step)",
    35: (
        "(source step, chunking (shape [int], order [int], filters [int]), fill bytes, "
        "paddings [(number int, data bytes)])"
    ),
    36: "(source step, alphabet int)",
    37: (
        "(canvas shared, exceptions shared?, height int, width int, places [(frame int, top int, left int, "
        "clear bytes)], meaning (colour int, alpha int, maximum int, transparent [int]), palettes [(entries bytes, "
        "opacity bytes)])"
    ),
    38: (
        "(source step, sizes [int], pairs int, row_bytes int, even bool, exceptions [int], tails [(stream int, "
        "kept int, rest bytes)])"
    ),
    40: "(coefficients frame, outline bytes, pieces [step])",
    41: "(coefficients frame, frames [(rows int, outline bytes, pieces [step])])",
    42: (
        "(coefficients frame, outline bytes, pieces [step], "
        "scalings [(component int, first int, last int, start int, bits int)])"
    ),
    50: "(source step, items [(name bytes, runs [(skip int, first int, pages int)], reason bytes)], main int)",
    51: "(source step, sides [int], tail bytes)",
    52: "(source step, sides [int], chunk [int], numbers [int], fill bytes)",
    53: (
        "(source step, layout (interleaved bool, bits int, row_multiple int, cut int, block [int], order [int]), "
        "padding bytes, narrow bool)"
    ),
    54: "(source step)",
    55: "(source step, clips [(dropped int, given int)])",
    56: (
        "(source step, sizes [int], rule (headers int, unit int, shortest_run int, longest_literal int, row int), "
        "exceptions [int], tails [(stream int, kept int, rest bytes)])"
    ),
    57: "(channels [(part shared, number int)], rows int, columns int, order [int], deltas bool)",
    58: "(samples shared, colour int, alpha int)",
    59: "(source step, choices [(by_symbol bool, old_runs bool, corrections bytes)])",
}
ENUMS = {
    "pixfold.codecs.fold.arrangement.Mode": "MODELLED CONSTANT COPY NOISE",
    "pixfold.codecs.lanes.plans.Mode": "MODELLED PHASED CONSTANT COPY",
    "pixfold.container.header.Content": "ARRAY RECIPE PIXELS PLAIN STORED",
    "pixfold.formats.codes.fax.Rows": "ALONE MIXED AGAINST_ABOVE",
    "pixfold.formats.deflate.emulation.Encoder": "LITERALS RUNS ZLIB ZLIB_NG LIBDEFLATE",
    "pixfold.formats.deflate.segments.Ending": "AFTER_BLOCK IN_BLOCK IN_FINAL_BLOCK",
    "pixfold.formats.deflate.segments.Memory": "CONTINUED PRESET FORGOTTEN",
    "pixfold.formats.picture.Colour": "UNKNOWN GREY INVERTED_GREY RGB CMYK YCBCR PALETTE OTHER",
    "pixfold.formats.picture.Alpha": "NONE STRAIGHT PREMULTIPLIED",
    "pixfold.formats.steps.ascii.Alphabet": "BASE_85 BASE_85_WITHOUT_Z UPPER_HEXADECIMAL LOWER_HEXADECIMAL",
    "pixfold.formats.steps.packbits.Pairs": (
        "ALWAYS UNLESS_BETWEEN_LITERALS UNLESS_AFTER_LITERALS NEVER UNLESS_FIRST_BETWEEN_LITERALS"
    ),
    "pixfold.formats.steps.palette.Entries": "RGB BGR BGR_PADDED PLANES_16_LITTLE PLANES_16_BIG",
    "pixfold.formats.steps.run_lengths.Headers": "TGA OPENEXR",
    "pixfold.formats.steps.raster.Cut": "WHOLE ADAM7 GIF_PASSES STRIPS TILES",
}


def schema(kind, top=False):
    """A type's stored form, with the names of its fields, so that a swap of two alike shows."""
    if kind in LEAVES:
        return LEAVES[kind]
    inner = typing.get_args(kind)
    if type(None) in inner:
        return schema(inner[0]) + "?"
    if inner:
        return f"[{schema(inner[0])}]" if inner[-1] is ... else f"({', '.join(map(schema, inner))})"
    if issubclass(kind, Step) and not top:
        return "step"
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else kind._fields
    return "(" + ", ".join(f"{name} {schema(typing.get_type_hints(kind)[name])}" for name in names) + ")"


@pytest.mark.parametrize("number", STEPS | SCHEMAS)
def test_each_step_keeps_its_id_and_its_fields(number):
    step = pkgutil.resolve_name(STEPS[number])
    assert (step.ID, schema(step, top=True)) == (number, SCHEMAS[number])


@pytest.mark.parametrize("path", ENUMS)
def test_stored_enums_keep_their_numbers(path):
    members, names = pkgutil.resolve_name(path), ENUMS[path].split()
    assert [members[name] for name in names] == list(range(len(names)))


def test_codecs_and_formats_keep_their_numbers():
    papers = ["laplace", "tlrc", "block-mixture", "vq-linear", "context-mixing", "contextual-memory"]
    families = [FAMILIES[name] for name in ("plain", "fold", "dct", *papers)]
    assert [family.id for family in families] == list(range(9))
    assert [family.id for family in families if family.has_model] == [1, 2, 3, 4]
    assert FAMILIES["tables"].id == 13
    assert FAMILIES["turbo"].id == 9
    assert FAMILIES["turbo-dct"].id == 10
    assert FAMILIES["adaptive"].id == 11
    assert FAMILIES["numbers"].id == 16
    assert (FAMILIES["ycbcr"].id, FAMILIES["once-jpeg"].id) == (14, 15)
    assert len({family.id for family in FAMILIES.values()}) == len(FAMILIES)
    first = ("bytes", "png", "jpeg", "tiff", "dicom", "fits", "pnm", "bmp", "npy", "y4m", "gif")
    raws = ("dng", "nef", "arw", "pef", "cr2", "cr3", "crw", "raf", "orf", "rw2")
    assert [FORMATS[name].id for name in (*first, *raws)] == list(range(21))
    assert [FORMATS[name].id for name in ("gzip", "zip", "tar", "cgbi")] == [22, 23, 24, 25]
    later = ["netcdf3", "pfm", "tga", "psd", "exr"]
    assert [FORMATS[name].id for name in later] == list(range(33, 33 + len(later)))
    assert (FORMATS["jp2"].id, FORMATS["j2k"].id) == (50, 51)
    for table in FAMILIES, FORMATS:
        assert len({row.id for row in table.values()}) == len(table)
