"""Write the golden files that the manifest lacks. Those of a release are never written again.

python -m tests.golden.make
"""

import hashlib
import io
import json

import numpy as np
import skimage.data
from PIL import Image

import pixfold
from pixfold.codecs.registry import CODECS, LEVELS
from pixfold.container import layouts, writer
from tests.formats.specimens import specimens
from tests.golden.check import FOLDER, MANIFEST

PHOTO = skimage.data.astronaut()[96:160, 176:256]  # NASA's, in the public domain.


def jpeg(picture, **options):
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", **options)
    return file.getvalue()


def drawing():
    """Wide flat areas, where sums fade towards subnormal numbers, and repeated shapes, with alpha."""
    picture = np.full((96, 400, 4), 250, np.uint8)
    for left in range(4, 380, 31):
        picture[40:52, left : left + 9] = np.dstack([PHOTO, PHOTO[..., 0]])[20:32, 30:39] // 64 * 70
    picture[::19, ::23] = 0
    return picture


def wide():
    """Its longest wavefronts take more than one batch."""
    return (skimage.data.hubble_deep_field()[:272, :560, 1] >> 3).copy()  # NASA's too.


def arrays():
    grey, rng = PHOTO[..., 1].astype(np.int32), np.random.default_rng(0)
    return {
        "photo": PHOTO,
        "drawing": drawing(),
        "stack": (grey[:32, :40] * 23 - 900 + rng.integers(0, 9, (5, 32, 40))).astype(">i2"),
        "sparse": (grey[:32] // 8) ** 2,
        "floats": np.sqrt(grey + rng.random(grey.shape)).astype(np.float32) - 9,
        "steps": (rng.integers(-2, 3, (48, 200)).cumsum(axis=1) * 139 + rng.integers(9000, 9139, (48, 1))).astype("u2"),
        "line": np.arange(3000, dtype=np.uint16) // 7,
    }


def cases():
    """Each golden file's name, source and options."""
    for level in LEVELS:
        for name, array in arrays().items():
            yield f"fold-{level}-{name}", array, {"level": level}
        yield f"dct-{level}-baseline", jpeg(PHOTO, quality=85), {"level": level}
    yield "dct-default-long", jpeg(skimage.data.astronaut()[:304, 96:416, 1], quality=97), {"level": "default"}
    yield "fold-fast-wide", wide(), {"level": "fast"}
    yield "dct-fast-progressive", jpeg(PHOTO, quality=60, progressive=True, subsampling=0), {"level": "fast"}
    yield "dct-fast-grey", jpeg(PHOTO[..., 1], quality=97, optimize=True, restart_marker_rows=1), {"level": "fast"}
    for codec in CODECS.keys() - {"fold", "dct", "plain"}:
        yield codec, jpeg(PHOTO, quality=90) if codec == "tlrc" else PHOTO[:32, :40, 1], {"codec": codec}
    for name, data in specimens().items():
        yield f"recipe-{name.replace(' ', '-')}", data, {"codec": "plain"}
    yield "recipe-optimised-png", optimised_png(), {"codec": "plain"}
    yield "container-text", b"the same words, " * 40, {}
    yield "container-tiles", np.arange(20 * 30, dtype="<u2").reshape(20, 30) // 9, {"codec": "plain"}


def optimised_png():
    """A deflate stream that is not zlib's, so that its tokens are corrected one by one."""
    import imagecodecs

    from tests.formats.makers import chunk, png

    rows = np.insert(np.diff(PHOTO[..., 1] // 4, axis=1, prepend=np.uint8(0)), 0, 1, axis=1)
    return png(*PHOTO.shape[:2], 8, 0, chunk(b"IDAT", imagecodecs.deflate_encode(rows.tobytes(), level=12)))


def main():
    manifest = json.loads(MANIFEST.read_text()) if MANIFEST.exists() else {"files": {}}
    FOLDER.mkdir(exist_ok=True)
    writer.MAX_GROWTH = 1 << 20  # Tiny files would be kept as plain bytes, and pin no recipe.
    tile_pixels = layouts.TILE_PIXELS
    for name, source, options in cases():
        if f"{name}.pxf" not in manifest["files"]:
            layouts.TILE_PIXELS = 100 if name == "container-tiles" else tile_pixels
            blob = (pixfold.compress if isinstance(source, bytes) else pixfold.encode)(source, **options)
            assert pixfold.info(blob).parts or name == "container-text", f"{name} is kept as plain bytes"
            (FOLDER / f"{name}.pxf").write_bytes(blob)
            manifest["files"][f"{name}.pxf"] = {
                "options": options,
                "encodes_alike": name.startswith(("fold", "dct")),
                "file": hashlib.sha256(blob).hexdigest(),
                "restored": hashlib.sha256(pixfold.decompress(blob)).hexdigest(),
            }
            MANIFEST.write_text(json.dumps(manifest, indent=1, sort_keys=True) + "\n")
            print(name, len(blob))


if __name__ == "__main__":
    main()
