import base64
import io
import zlib

import imagecodecs
import numpy as np
import pikepdf
import pytest
from PIL import Image

import pixfold
from pixfold.formats.pdf.syntax import Reference, parse
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import Plain
from pixfold.formats.steps.ascii import Alphabet, Ascii
from pixfold.parts import Coefficients
from tests.formats import code_makers
from tests.formats import pdf_makers as make
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.makers import pillow
from tests.formats.pdf_makers import flate, image, pdf, stream
from tests.formats.test_nifti import converted

COLOUR = scene(0, 30, 41)
GREY = COLOUR[..., 0].copy()
JPEG = pillow(scene(0, 48, 64), "JPEG")
PAGE = code_makers.page(1, (20, 203))
TEXT = b"".join(b"BT 20 %d Td (Line %d is %d.) Tj ET\n" % (line, line, line**2) for line in range(300))


def holds_jpegs(data, count=1):
    outcome = round_trip(data)
    assert outcome.notes == [] and [type(picture) for picture in outcome.pictures] == [Coefficients] * count


def shown(picture):
    """Whether each pixel of a bilevel picture is white."""
    return picture.array.astype(bool) ^ (picture.colour == Colour.INVERTED_GREY)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (
            b"<</A 1/B[-2 .5 3 0 R]%note\r/C#20d<</E null>>>>",
            {"A": 1, "B": [-2, 0.5, Reference(3)], "C d": {"E": None}},
        ),
        (rb"(a(b)\)\n\101\7x\q" + b"\\\r\nz)", b"a(b))\nA\x07xqz"),
        (b"<4 1f>", b"A\xf0"),
        (b"[true/ false]", [True, "", False]),
        (b"[1 2", None),
        (b"(open", None),
        (b"[" * 5000, None),
        (b"9" * 5000, None),
    ],
    ids=range(8),
)
def test_values(text, value):
    assert parse(text) == value


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "I;16"])
def test_pngs_that_img2pdf_wraps_keep_their_row_filters(mode):
    picture = Image.fromarray(GREY.astype("u2") * 251) if mode == "I;16" else Image.fromarray(COLOUR).convert(mode)
    outcome = round_trip(make.from_img2pdf(pillow(picture, "PNG")))
    (found,) = outcome.pictures
    assert outcome.format == "pdf" and outcome.notes == [] and outcome.cost < 900 + 900 * (mode == "P")
    assert np.array_equal(found.array, np.array(picture).astype(found.dtype))
    if mode == "P":
        assert np.array_equal(found.palettes[0][found.array], picture.convert("RGB"))


@pytest.mark.parametrize(
    "options", [{}, {"linearize": True}, {"object_stream_mode": pikepdf.ObjectStreamMode.generate}], ids=str
)
def test_a_document_of_several_kinds_of_page(options):
    clear = np.dstack([COLOUR, GREY])
    pages = [JPEG, pillow(clear, "PNG"), pillow(PAGE, "TIFF", compression="group4")]
    outcome = round_trip(make.through_qpdf(make.from_img2pdf(*pages), **options))
    samples = [picture for picture in outcome.pictures if not isinstance(picture, Coefficients)]
    assert outcome.notes == [] and len(outcome.pictures) == 4
    for array in COLOUR, GREY:
        assert any(np.array_equal(picture.array, array) for picture in samples)
    assert any(np.array_equal(shown(picture), PAGE) for picture in samples)


def test_pillow():
    for mode in "RGB", "L", "CMYK":
        holds_jpegs(pillow(Image.fromarray(scene(0, 48, 64)).convert(mode), "PDF"))
    assert np.array_equal(shown(round_trip(pillow(PAGE, "PDF")).pictures[0]), PAGE)
    indexed = Image.fromarray(COLOUR).quantize(20)  # Its samples are in hexadecimal.
    (found,) = assert_holds(pillow(indexed, "PDF"), np.array(indexed)).pictures
    assert np.array_equal(found.palettes[0][found.array], indexed.convert("RGB"))


def test_reportlab():
    assert_holds(make.from_reportlab(pillow(COLOUR, "PNG"), pillow(GREY, "PNG")), COLOUR, GREY)
    holds_jpegs(make.from_reportlab(JPEG))
    data = make.from_reportlab(*[JPEG] * 3, lines=300)
    assert round_trip(data).cost < 0.3 * len(data)


def test_matplotlib():
    from matplotlib.figure import Figure

    figure = Figure()
    figure.add_subplot().imshow(COLOUR, interpolation="none")
    figure.savefig(written := io.BytesIO(), format="pdf")
    with pikepdf.open(io.BytesIO(written.getvalue())) as document:
        drawn = np.array(pikepdf.PdfImage(document.pages[0].Resources.XObject.I1).as_pil_image())
    assert drawn.shape == COLOUR.shape
    assert_holds(written.getvalue(), drawn)


@pytest.mark.parametrize("bits", [1, 2, 4])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_packed_samples(bits, channels):
    array = noise(0, (6, 11, *channels), below=1 << bits)
    assert (
        assert_holds(pdf(image(array, make.packed(array, bits), bits=bits)), array).pictures[0].maximum == 2**bits - 1
    )


@pytest.mark.parametrize("dtype", ["u1", ">u2"])
@pytest.mark.parametrize("code", ["FlateDecode", "LZWDecode"])
def test_the_tiff_predictor(dtype, code):
    array = noise(0, (6, 11, 3), dtype)
    rows = np.diff(array, axis=1, prepend=np.zeros((6, 1, 3), dtype)).astype(dtype).tobytes()
    settings = f"/DecodeParms<</Predictor 2/Colors 3/Columns 11/BitsPerComponent {8 * array.itemsize}>>"
    squeezed = zlib.compress(rows) if code == "FlateDecode" else bytes(imagecodecs.lzw_encode(rows))
    data = pdf(image(array, squeezed, f"/Filter/{code}{settings}"))
    assert make.read_by_qpdf(data) == array.tobytes()
    assert_holds(data, array.astype(array.dtype.newbyteorder("=")))


def test_a_predictor_whose_rows_are_not_those_of_the_image():
    rows = COLOUR.reshape(30, -1)
    filtered = np.column_stack([np.ones(30, "u1"), np.diff(rows, prepend=np.uint8(0))]).tobytes()
    data = pdf(image(COLOUR, zlib.compress(filtered), "/Filter/FlateDecode/DecodeParms<</Predictor 11/Columns 123>>"))
    assert make.read_by_qpdf(data) == COLOUR.tobytes()
    assert_holds(data, COLOUR)


def chained(filters, data):
    encoders = {
        "ASCII85Decode": lambda plain: base64.a85encode(plain, wrapcol=61) + b"~>",
        "ASCIIHexDecode": lambda plain: plain.hex("\n", -32).upper().encode() + b">",
        "FlateDecode": zlib.compress,
        "LZWDecode": lambda plain: bytes(imagecodecs.lzw_encode(plain)),
        "RunLengthDecode": lambda plain: bytes(imagecodecs.packbits_encode(plain)) + b"\x80",
        "DCTDecode": bytes,
    }
    for name in reversed(filters.split()):
        data = encoders[name](data)
    return data, f"/Filter[{''.join('/' + name for name in filters.split())}]"


@pytest.mark.parametrize(
    "filters",
    [
        "",
        "ASCII85Decode",
        "RunLengthDecode",
        "ASCIIHexDecode LZWDecode",
        "ASCII85Decode FlateDecode",
        "FlateDecode FlateDecode",
        "FlateDecode RunLengthDecode",
    ],
)
def test_chains_of_filters(filters):
    array = np.where(GREY > 200, 0, GREY)
    data = pdf(image(array, *chained(filters, array.tobytes())))
    assert make.read_by_qpdf(data) == array.tobytes()
    assert_holds(data, array)


@pytest.mark.parametrize("filters", ["FlateDecode DCTDecode", "ASCIIHexDecode FlateDecode DCTDecode"])
def test_a_jpeg_under_other_filters(filters):
    holds_jpegs(pdf(image(COLOUR, *chained(filters, JPEG))))


@pytest.mark.parametrize("length", [*range(1, 10), (1 << 20) + 6])
def test_base_85_is_the_usual_one(length):
    for data in bytes(length), b"\xff" * length, (noise(0, length) * noise(1, length, below=2)).tobytes():
        text = base64.a85encode(data)
        assert b"".join(Ascii(Plain(data), Alphabet.BASE_85).join()) == text
        assert b"".join(Ascii(Plain(data), Alphabet.BASE_85_WITHOUT_Z).join()) == text.replace(b"z", b"!!!!!")


@pytest.mark.parametrize(
    ("compression", "tags", "settings"),
    [
        ("group4", {}, "/K -1"),
        ("group3", {}, ""),
        ("group3", {292: 5}, "/K 4/EndOfLine true/EncodedByteAlign true"),
        ("tiff_ccitt", {}, "/EncodedByteAlign true"),
    ],
)
@pytest.mark.parametrize(("black_is_1", "decode"), [(False, ""), (True, ""), (False, "/Decode[1 0]")])
def test_every_kind_of_fax(compression, tags, settings, black_is_1, decode):
    """libtiff codes a set pixel as black."""
    coded = make.strip(PAGE, compression=compression, tiffinfo=tags)
    settings += f"/Columns 203/BlackIs1 {str(black_is_1).lower()}"
    data = pdf(image(PAGE, coded, f"/Filter/CCITTFaxDecode/DecodeParms<<{settings}>>{decode}", bits=1))
    outcome = assert_holds(data, PAGE.astype("u1"))
    assert outcome.cost < 400 and np.array_equal(shown(outcome.pictures[0]), PAGE ^ (black_is_1 == bool(decode)))


@pytest.mark.parametrize(
    ("space", "channels", "colour"),
    [
        ("[/ICCBased 2 0 R]", 3, Colour.RGB),
        ("/DeviceCMYK", 4, Colour.CMYK),
        ("[/Lab<<>>]", 3, Colour.OTHER),
        ("[/DeviceN[/A/B]/DeviceRGB 2 0 R]", 2, Colour.OTHER),
    ],
)
def test_colour_spaces(space, channels, colour):
    array = noise(0, (5, 6, channels))
    assert assert_holds(pdf(flate(array, space=space), stream("/N 3", b"")), array).pictures[0].colour == colour


def test_objects_are_found_in_object_streams():
    array, table = noise(0, (9, 8), below=4), noise(1, (4, 3))
    texts = b"[/Indexed 21 0 R 3 3 0 R] /DeviceRGB"
    objects = stream("/Type/ObjStm/N 2/First 11/Filter/FlateDecode", zlib.compress(b"20 0 21 26 " + texts))
    data = pdf(flate(array, space="20 0 R"), objects, stream("/Filter/FlateDecode", zlib.compress(table.tobytes())))
    assert np.array_equal(assert_holds(data, array).pictures[0].palettes[0][:4], table)


def test_an_update_adds_its_images_to_those_that_it_replaces():
    update = b"1 0 obj\n%s\nendobj\ntrailer\n<</Root 2 0 R/Prev 9>>\n%%%%EOF\n" % flate(GREY)
    assert_holds(pdf(flate(COLOUR)) + update, COLOUR, GREY)


@pytest.mark.parametrize("length", [b"2 0 R", b"7", b"99999999999", b"-1"])
def test_a_length_may_be_indirect_or_wrong(length):
    assert_holds(pdf(flate(GREY, length=length), b"%d" % len(zlib.compress(GREY.tobytes()))), GREY)


def test_what_readers_overlook():
    squeezed = zlib.compress(GREY.tobytes() + b"more")
    for coded in squeezed, squeezed[:-4], squeezed[:-1] + b"?":
        data = pdf(image(GREY, coded, "/Filter/Fl")).replace(b">>\nstream\n", b">>stream\r\n")
        assert_holds(b"a mail header\r\n" + data[: data.index(b"endobj")], GREY)


def test_an_attached_file_is_split():
    attached = pillow(COLOUR, "PNG")
    assert_holds(pdf(stream("/Type/EmbeddedFile/Filter/FlateDecode", zlib.compress(attached))), COLOUR)
    assert_holds(pdf(stream("", pdf(flate(GREY)))), GREY)


def test_other_streams_are_opened_where_that_pays():
    pages = [stream("/Filter/FlateDecode", zlib.compress(TEXT[page:], 9)) for page in range(20)]
    outcome = round_trip(data := pdf(*pages))
    assert outcome.notes == ["it holds no picture that pixfold models"] and outcome.cost < len(data) / 8
    assert isinstance(round_trip(pdf(stream("/Filter/FlateDecode", zlib.compress(noise(0, 999))))).recipe, Plain)


def test_many_small_images_are_left_to_lzma():
    large = scene(0, 64, 64)
    assert_holds(pdf(*[flate(GREY[:8, :8])] * 40, flate(large)), large)


@pytest.mark.parametrize(
    ("kept", "reason"),
    [
        (image(GREY, b"x" * 99, "/Filter/JPXDecode"), "does not start as JPEG 2000"),
        (image(GREY, b"x" * 99, "/Filter/JBIG2Decode"), "JBIG2 images"),
        (image(GREY, b"x" * 99, "/Filter/DCTDecode"), "JPEG marker"),
        (image(GREY, zlib.compress(GREY)[:200], "/Filter/FlateDecode"), "damaged"),
        (image(GREY, zlib.compress(GREY[1:]), "/Filter/FlateDecode"), "ends before"),
        (image(GREY, b"z!!!!!~>", "/Filter/ASCII85Decode"), "ASCII stream"),
        (image(GREY, b"x", "/Filter/LZWDecode/DecodeParms<</EarlyChange 0>>"), "grow early"),
        (image(GREY, bytes(9), "/Filter/CCITTFaxDecode", bits=1), "CCITT stream"),
        (flate(GREY, "/DecodeParms<</Predictor 7>>"), "predictor 7"),
        (flate(GREY, space="1 0 R"), "colour space"),
        (flate(GREY, bits=3), "not valid"),
    ],
    ids=range(11),
)
def test_an_image_that_is_kept_does_not_affect_the_others(kept, reason):
    outcome = round_trip(pdf(kept, flate(COLOUR)))
    assert [picture.shape for picture in outcome.pictures] == [COLOUR.shape]
    assert len(outcome.notes) == 1 and reason in outcome.notes[0]


def test_a_file_that_is_cut_short_keeps_its_whole_images():
    outcome = round_trip(pdf(flate(COLOUR), flate(GREY))[:-400])
    assert len(outcome.pictures) == 1 and outcome.notes == ["the file ends before a stream does"]


@pytest.mark.parametrize("mode", [pikepdf.ObjectStreamMode.disable, pikepdf.ObjectStreamMode.generate])
def test_an_encrypted_file_is_kept(mode):
    options = {"encryption": pikepdf.Encryption(owner="a"), "object_stream_mode": mode}
    assert_kept(make.through_qpdf(make.from_img2pdf(JPEG), **options), "it is encrypted")


def test_bombs_are_kept():
    zeros, huge = zlib.compress(bytes(1 << 25)), np.broadcast_to(np.uint8(0), (1 << 13, 1 << 12))
    assert_kept(pdf(image(GREY, zeros, "/Filter/FlateDecode")), "holds more than its picture")
    assert_kept(pdf(image(huge, zlib.compress(zeros), "/Filter[/FlateDecode/FlateDecode]")), "max_expansion")
    assert_kept(pdf(image(huge, b"\xff" * 9, "/Filter/CCITTFaxDecode/DecodeParms<</K -1>>", bits=1)), "max_expansion")
    data = pdf(flate(GREY))
    for _ in range(8):
        data = pdf(stream("", data))
    assert_kept(data, "max_nesting")


@pytest.mark.parametrize("unit", [b"1", b" ", b"1 ", b"(", b"%", b">> ", b"1 0 obj<<(", b">>stream\nendstream"])
def test_repeated_openings_do_not_stall_the_walk(unit):
    """Half a megabyte would take minutes if each byte started a search of the rest."""
    assert_kept(b"%PDF-1.4\n" + unit * (500_000 // len(unit) // len(unit)) + b">>stream\nendstream", "no picture")


def test_every_way_of_reading_agrees():
    blob = pixfold.compress(pdf(flate(array := scene(0, 90, 90))), level="turbo")
    with pixfold.open(blob) as lazy:
        reads = [lazy[:], pixfold.decode(blob), np.load(converted(blob, "npy")), Image.open(converted(blob, "png"))]
    assert pixfold.info(blob).format == "pdf" and all(np.array_equal(read, array) for read in reads)


@pytest.mark.parametrize("name", ["jpeg_scan.pdf", "mixed.pdf"])
def test_real_scans(shared, name):
    holds_jpegs((shared / "real" / name).read_bytes())


def test_a_real_fax_looks_as_it_does_to_pikepdf(shared):
    (picture,) = round_trip((shared / "real" / "g4_scan.pdf").read_bytes()).pictures
    with pikepdf.open(shared / "real" / "g4_scan.pdf") as document:
        assert np.array_equal(shown(picture), pikepdf.PdfImage(document.get_object(7, 0)).as_pil_image())
