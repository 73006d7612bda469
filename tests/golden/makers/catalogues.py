"""Catalogues, and the steps that put a picture's samples right."""

import numpy as np
from pydicom import uid

from tests.formats.archive_makers import zipped
from tests.formats.checks import noise, scene
from tests.formats.code_makers import cr2, rough
from tests.formats.makers import dicom, npy, pages_tiff, pillow, tiff
from tests.formats.misread_makers import patchy_gif, predicted_pdf, sony_lossless
from tests.formats.volume_makers import sparse_hdf5
from tests.golden.makers import Case

GREY = noise(0, (4, 8, 9), below=9)
SPARSE = {"pixfold.formats.steps.scattered.LEAST_ABSENT_BYTES": 0}


def catalogues():
    yield "bare", tiff(GREY[0])
    yield "joined", pages_tiff((GREY[0], {}), *((page, {"compression": "lzw"}) for page in GREY[1:]))
    yield "kept-page", pages_tiff((GREY[0, :5], {"compression": "lzma"}), (GREY[1], {}))
    yield "kept-in-stack", pages_tiff((GREY[0], {}), (GREY[1], {"compression": "lzma"}), (GREY[2, :4], {}))
    yield "frames", patchy_gif()
    yield "members", zipped({"é.npy": npy(GREY), "b.webp": pillow(scene(0, 20, 24), "WEBP"), "c.tif": tiff(GREY[0])})
    preview = {256: 24, 257: 20, 259: 6}, pillow(scene(0, 20, 24), "JPEG")
    yield "sensor", cr2(rough(0, (12, 28), 14), (1, 14, 14), preview)


def recasts():
    yield "swapped", dicom(noise(0, (1, 3, 5, 1)), uid.ExplicitVRBigEndian, vr="OW")
    yield "quads", sony_lossless(rough(0, (16, 32), 14), 16)
    yield "predictor", predicted_pdf(noise(0, (6, 7, 3), below=9))


def cases():
    for subject, files in {"catalogue": catalogues, "recast": recasts}.items():
        yield from (Case(f"recipe-{subject}-{name}", data) for name, data in files())
    written = [(np.s_[8, 13], 5), (np.s_[:4, 4:8], GREY[0, :4, :4])]
    for name, fill in {"zeros": 0, "filled": 300}.items():
        yield Case(
            f"recipe-scattered-{name}", sparse_hdf5((9, 14), (4, 4), written, ">u2", fillvalue=fill), forced=SPARSE
        )
