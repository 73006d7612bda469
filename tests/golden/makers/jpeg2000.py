"""The steps that write JPEG 2000."""

import pydicom

from tests.formats import jpeg2000_makers as make
from tests.formats.checks import noise
from tests.formats.jpeg2000_makers import PICTURE, jpeg2000
from tests.formats.makers import dicom, pillow, tiff
from tests.golden.makers import Case


def files():
    yield from make.STREAMS.items()
    yield from ((f"subsampled-{name}", data) for name, data in make.SUBSAMPLED.items())
    yield "palette", make.with_palette(noise(0, (9, 10), below=20), noise(1, (20, 3)))
    yield "reversed", make.with_colours_in([2, 1, 0])
    yield "ppm", make.with_packed_headers(in_main=True)
    yield "ppt", make.with_packed_headers(in_main=False)
    yield "overrides", make.with_overrides()
    yield "tail", make.with_foreign_end(9)
    yield "stored", make.with_foreign_end(200)
    yield "unfinished", make.with_unfinished_blocks(1.4)
    yield "deep", jpeg2000(noise(0, (9, 10), "u4", 1 << 22), bitspersample=22, codecformat="jp2")
    layout = {"precinct_size": (16, 8), "codeblock_size": (4, 8), "tile_size": (19, 20), "offset": (3, 5)}
    for order in "LRCP", "RLCP", "RPCL", "PCRL", "CPRL":
        options = {"progression": order, "quality_layers": [3, 0], "num_resolutions": 3, **layout}
        yield order.lower(), pillow(PICTURE[:16, :18] // 32, "JPEG2000", **options)
    # Long runs take contexts through the coder's last states.
    sparse = 128 + (noise(0, (8, 1024), "u2", 3000) == 0).astype("u1") * 100
    yield "sparse", pillow(sparse, "JPEG2000", codeblock_size=(1024, 4), num_resolutions=1)
    words = make.signed_frames()
    streams = [jpeg2000(frame[..., 0], bitspersample=12, codecformat="jp2") for frame in words]
    yield "dicom", dicom(words, pydicom.uid.JPEG2000Lossless, pydicom.encaps.encapsulate(streams, 2), BitsStored=12)
    yield "tiff", tiff(PICTURE[..., 0], compression="jpeg2000", compressionargs={"reversible": True}, tile=(16, 16))


def cases():
    return (Case(f"recipe-jpeg2000-{name}", data) for name, data in files())
