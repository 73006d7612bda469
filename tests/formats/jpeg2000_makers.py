"""JPEG 2000 streams, also with what neither Pillow nor imagecodecs can write.

Those in jpeg2000_streams/ all hold PICTURE.
OpenJPEG's `opj_compress -n 3` and JasPer's `jasper -O numrlvls=3` wrote them:

    bypass          -M 1 -r 8,3,1
    all-styles      -M 63
    markers         -M 10 -SOP -EPH -t 16,16 -TP R -p RPCL -r 5,1 -TLM
    changes         -r 9,1 -POC T1=0,0,2,2,3,CPRL/T1=2,0,2,3,3,RLCP
    jasper-bypass   lazy, segsym, ilyrrates=0.3
    jasper-offsets  imgareatlx=7, imgareatly=3, tilewidth=16, tileheight=23, pterm

Those in its folder subsampled/ hold COMPONENTS. `opj_compress -F 26,20,3,8,u@1x1:2x2:2x2 -n 2 -mct 0` wrote them:

    tiles           -p RPCL -c [8,8] -t 17,13
    positions       -p PCRL -c [4,4]
    mixed           Then its last component was marked as signed, which takes 128 from each sample
"""

import re
import struct
from pathlib import Path

import imagecodecs
import numpy as np

from tests.formats.checks import noise, scene
from tests.formats.makers import pillow

PICTURE = scene(0, 21, 26)
COMPONENTS = PICTURE[1:, :, 0], PICTURE[1::2, ::2, 1], PICTURE[1::2, ::2, 2]
_FOLDER = Path(__file__).parent / "jpeg2000_streams"
STREAMS, SUBSAMPLED = (
    {path.stem: path.read_bytes() for path in sorted(folder.glob("*.j2k"))}
    for folder in (_FOLDER, _FOLDER / "subsampled")
)
_SOT = b"\xff\x90\x00\x0a"


def jpeg2000(array, **options):
    return bytes(imagecodecs.jpeg2k_encode(array, **{"reversible": True, "codecformat": "j2k", **options}))


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def _taken_apart(stream):
    """The main header without TLM, and each tile-part's index, numbers, header and packets."""
    main, *parts = stream[:-2].split(_SOT)
    if (at := main.find(b"\xff\x55")) >= 0:
        main = main[:at] + main[at + 2 + int.from_bytes(main[at + 2 : at + 4]) :]
    return main, [[part[:2], part[6:8], *part[8:].split(b"\xff\x93", 1)] for part in parts]


def _put_together(main, parts):
    return b"".join(
        [main]
        + [_SOT + a + struct.pack(">I", 14 + len(c + d)) + b + c + b"\xff\x93" + d for a, b, c, d in parts]
        + [b"\xff\xd9"]
    )


def with_packed_headers(in_main):
    """Packet headers moved to PPM segments, or to PPT segments with the tiles' parts interleaved."""
    main, parts = _taken_apart(STREAMS["markers"])
    parts.sort(key=lambda part: 0 if in_main else part[1][0])  # OpenJPEG reads PPM only in the order of the tiles.
    packet, gathered = re.compile(rb"(\xff\x91....)(.*?\xff\x92)", re.DOTALL), b""
    for part in parts:
        headers, part[3] = b"".join(header for _, header in packet.findall(part[3])), packet.sub(rb"\1", part[3])
        gathered += struct.pack(">I", len(headers)) + headers
        part[2] += b"" if in_main else segment(0x61, part[1][:1] + headers)
    halves = segment(0x60, b"\0" + gathered[:9]) + segment(0x60, b"\1" + gathered[9:])
    return _put_together(main + halves * in_main, parts)


def with_overrides():
    """The main header's COD and QCD are wrong, and the tile's COC and QCC put them right. Its length is left at 0."""
    main, (part,) = _taken_apart(jpeg2000(PICTURE[..., 1]))
    cod, qcd = main.index(b"\xff\x52"), main.index(b"\xff\x5c")
    steps = main[qcd + 4 : qcd + 2 + int.from_bytes(main[qcd + 2 : qcd + 4])]
    part[2] += segment(0x53, b"\0\0" + main[cod + 9 : cod + 14]) + segment(0x5D, b"\0" + steps)
    wrong = bytearray(main)
    wrong[cod + 10], wrong[qcd + 4] = 0, 0xE0
    stream = bytearray(_put_together(bytes(wrong), [part]))
    stream[len(main) + 6 : len(main) + 10] = bytes(4)
    return bytes(stream)


def with_foreign_end(count):
    """One block whose last bytes are no writer's: a marker ends what its decoder reads."""
    stream = jpeg2000((noise(0, (16, 16), "u2", 200) + 32668), resolutions=1)
    return stream[: -count - 2] + b"\xff\xfe" + b"\x55" * (count - 2) + stream[-2:]


def with_unfinished_blocks(ratio):
    """It is too small to be taken for lossy."""
    return pillow(
        noise(0, (16, 18), below=128) + 64, "JPEG2000", quality_layers=[ratio], num_resolutions=2, no_jp2=True
    )


def with_box(jp2, kind, body):
    """A JP2 file with one more box at the start of its header's."""
    at = jp2.index(b"jp2h") - 4
    box, after = struct.pack(">I4s", len(body) + 8, kind) + body, at + 8 + 22
    length = struct.pack(">I", int.from_bytes(jp2[at : at + 4]) + len(box))
    return jp2[:at] + length + jp2[at + 4 : after] + box + jp2[after:]


def signed_frames():
    return noise(0, (2, 9, 11, 1), np.int16, 4096) - 2048


def with_palette(indices, colours):
    """`colours` has rows of red, green and blue."""
    jp2 = with_box(jpeg2000(indices, codecformat="jp2"), b"colr", b"\1\0\0\0\0\0\x10")
    jp2 = with_box(jp2, b"cmap", bytes([0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 1, 2]))
    return with_box(jp2, b"pclr", struct.pack(">H4B", len(colours), 3, 7, 7, 7) + colours.tobytes())


def with_colours_in(order):
    """PICTURE, whose channels are stored in this order."""
    definitions = b"".join(struct.pack(">3H", place, 0, colour + 1) for place, colour in enumerate(order))
    return with_box(jpeg2000(PICTURE[..., order].copy(), codecformat="jp2"), b"cdef", b"\0\3" + definitions)
