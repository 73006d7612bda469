"""The table of file formats. A file stores its format's id, which never changes its meaning."""

from typing import NamedTuple


class Format(NamedTuple):
    """How a format is known, and what takes it apart. The first row whose signature matches wins."""

    id: int
    splitter: str | None  # "module:function", imported only when a file needs it. None keeps the file as plain bytes.
    signature: bytes | None  # A regular expression for the file's start. None leaves it to the splitter to tell.
    suffixes: tuple[str, ...] = ()
    image: bool = True  # If not, it counts as an image in a folder only under one of its suffixes.
    camera_raw: bool = False  # Such a row only names the file, and another row's signature picks the splitter.
    # How a recipe without a catalogue is listed. These are part of the file format.
    evident: int = 0  # With up to so many pictures, they are the file's, in its order.
    surveyor: str | None = None  # "module:function" that finds the sites in the headers. See listing.py.


_TIFF = "pixfold.formats.tiff:split_tiff"
_JPEG_2000 = "pixfold.formats.jpeg2000.split:split_jpeg2000"
# Without its preamble it starts with an early element, in either byte order, and soon names a class or a syntax.
_DICOM = (
    rb".{128}DICM|(?:\x08\0[\0\x01\x05\x08\x12\x16]\0(?:UL|CS|DA|UI|.\0\0\0)|\x02\0[\0\x01\x02\x10]\0(?:UL|OB|UI)"
    rb"|\0\x08\0[\0\x01\x05\x08\x12\x16](?:UL|CS|DA|UI)).*?1\.2\.840\.10008\."
)
_BMP = rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0"
_PNM = rb"P[1-6]\s*(?:#|\s\d)|P7\s+[#A-Z]"
_NIFTI = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(?:\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0"
# It has no mark, so this is all that its header may hold: a kind and a colour map, two sides, a depth and flags.
_TGA = (
    rb".(?:\0[\2\3\x0a\x0b]\0{4}[\0\x08\x10\x18\x20]|\x01[\1\x09].\0(?:[^\0]\0|\0\x01)[\x0f\x10\x18\x20])"
    rb".{4}(?:[^\0].|\0[^\0]){2}[\x08\x0f\x10\x18\x20][\0\1\x08\x10\x11\x18\x20\x21\x28\x30\x31\x38]"
)
# A name, the mode and the checksum in octal, and then POSIX's mark or nothing.
TAR_HEADER = rb"[^\0].{99}[0-7 ]{3}.{45}[0-7 ]{6}[0-7 \0]{2}.{101}(?:ustar|\0{5})"
# add-only
FORMATS = {
    "bytes": Format(0, None, None, image=False),
    # Its preamble may be a TIFF header.
    "dicom": Format(
        4, "pixfold.formats.dicom:split_dicom", _DICOM, (".dcm",), surveyor="pixfold.formats.dicom:dicom_sites"
    ),
    "cgbi": Format(25, "pixfold.formats.cgbi:split_cgbi", rb"\x89PNG\r\n\x1a\n\0\0\0\x04CgBI", (".png",), evident=1),
    "png": Format(1, "pixfold.formats.png:split_png", rb"\x89PNG\r\n\x1a\n", (".png", ".apng"), evident=1),
    "jpeg": Format(2, "pixfold.formats.jpeg_family:split_any_jpeg", rb"\xff\xd8\xff", (".jpg", ".jpeg", ".jls")),
    "tiff": Format(3, _TIFF, rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff"), surveyor="pixfold.formats.tiff:tiff_sites"),
    "fits": Format(
        5,
        "pixfold.formats.fits:split_fits",
        rb"SIMPLE  = +[TF]",
        (".fits", ".fit", ".fts"),
        surveyor="pixfold.formats.fits:fits_sites",
    ),
    "pnm": Format(6, "pixfold.formats.pnm:split_pnm", _PNM, (".pbm", ".pgm", ".ppm", ".pnm", ".pam"), evident=1 << 14),
    "bmp": Format(7, "pixfold.formats.bmp:split_bmp", _BMP, (".bmp",), evident=1),
    "npy": Format(8, "pixfold.formats.npy:split_npy", rb"\x93NUMPY[\x01-\x03]", (".npy",), evident=1),
    "y4m": Format(9, "pixfold.formats.y4m:split_y4m", rb"YUV4MPEG2 ", (".y4m",), evident=4),
    "gif": Format(10, "pixfold.formats.gif:split_gif", rb"GIF8[79]a", (".gif",)),
    "dng": Format(11, _TIFF, None, (".dng",), camera_raw=True),
    "nef": Format(12, _TIFF, None, (".nef",), camera_raw=True),
    "arw": Format(13, _TIFF, None, (".arw",), camera_raw=True),
    "pef": Format(14, _TIFF, None, (".pef",), camera_raw=True),
    "cr2": Format(15, _TIFF, rb"II\*\0.{4}CR\x02", (".cr2",), camera_raw=True),
    "cr3": Format(16, None, rb".{4}ftypcrx ", (".cr3",), camera_raw=True),
    "crw": Format(17, None, rb"II.{4}HEAPCCDR", (".crw",), camera_raw=True),
    "raf": Format(18, None, rb"FUJIFILMCCD-RAW", (".raf",), camera_raw=True),
    "orf": Format(19, None, rb"IIR[OS]\x08\0|MMOR\0\0", (".orf",), camera_raw=True),
    "rw2": Format(20, None, rb"IIU\0.\0\0\0", (".rw2",), camera_raw=True),
    "nifti": Format(30, "pixfold.formats.nifti:split_nifti", _NIFTI, (".nii",), evident=1),
    "hdf5": Format(
        31,
        "pixfold.formats.hdf5.split:split_hdf5",
        rb"\x89HDF\r\n\x1a\n|MATLAB 7\.3 MAT",
        image=False,
        surveyor="pixfold.formats.hdf5.split:hdf5_sites",
    ),
    "gzip": Format(22, "pixfold.formats.gzip:split_gzip", rb"\x1f\x8b\x08[\0-\x1f]", (".nii.gz",), image=False),
    "zip": Format(23, "pixfold.formats.zip:split_zip", rb"(?:PK00|PK\x07\x08)?PK\x03\x04", image=False),
    "mrc": Format(
        21,
        "pixfold.formats.mrc:split_mrc",
        # A small mode and "MAP ", or else, in either byte order, three sides, a mode and the order of three axes.
        rb".{12}(?:.\0{3}|\0{3}.).{192}MAP[ \0]"
        rb"|(?:...\0){3}.\0{3}.{48}(?:[\1-\3]\0{3}){3}|(?:\0...){3}\0{3}.{49}(?:\0{3}[\1-\3]){3}",
        (".mrc", ".mrcs", ".map", ".ccp4", ".st", ".rec"),
        evident=1,
    ),
    "netcdf3": Format(33, "pixfold.formats.netcdf3:split_netcdf3", rb"CDF[\1\2\5]", image=False),
    "pfm": Format(34, "pixfold.formats.pfm:split_pfm", rb"P[Ff]\s+\d+\s+\d+\s+[-+.\d]", (".pfm",), evident=1),
    "tga": Format(35, "pixfold.formats.tga:split_tga", _TGA, (".tga",), image=False, evident=1),
    "psd": Format(36, "pixfold.formats.psd.split:split_psd", rb"8BPS\0[\1\2]", (".psd", ".psb")),
    "exr": Format(37, "pixfold.formats.exr.split:split_exr", rb"\x76\x2f\x31\x01\x02", (".exr",)),
    "jp2": Format(50, _JPEG_2000, rb"\0\0\0\x0cjP  ", (".jp2", ".jpx", ".jpf"), evident=256),
    "j2k": Format(51, _JPEG_2000, rb"\xff\x4f\xff\x51", (".j2k", ".j2c", ".jpc"), evident=256),
    "tar": Format(24, "pixfold.formats.tar:split_tar", TAR_HEADER, image=False),
    "pdf": Format(
        32, "pixfold.formats.pdf.split:split_pdf", rb".*?%PDF-\d", image=False
    ),  # Readers skip what is before.
}
TIFF_FORMATS = tuple(name for name, row in FORMATS.items() if row.splitter == _TIFF)
ARCHIVES = ("gzip", "zip", "tar")  # Formats that hold whole files.
_KEPT_SUFFIXES = ".webp", ".jxl", ".avif", ".heic", ".heif", ".h5", ".hdf5", ".nc"


def has_picture_suffix(name: str) -> bool:
    """Whether a file is named as a picture is. That is all that can be told of one that cannot be opened."""
    return name.lower().endswith((*_KEPT_SUFFIXES, *(suffix for row in FORMATS.values() for suffix in row.suffixes)))
