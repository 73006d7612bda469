"""Photoshop files, put together from psd-tools' records."""

import io

import numpy as np
from psd_tools.constants import ChannelID, ColorMode, Compression, Tag
from psd_tools.psd import PSD
from psd_tools.psd import layer_and_mask as records
from psd_tools.psd.color_mode_data import ColorModeData
from psd_tools.psd.header import FileHeader
from psd_tools.psd.image_data import ImageData
from psd_tools.psd.tagged_blocks import TaggedBlock, TaggedBlocks


def _stored(plane):
    return plane.astype(plane.dtype.newbyteorder(">")).tobytes()


def psd(composite, layers=(), compression=1, version=1, mode=None, palette=b"", merged_alpha=False):
    """A layer is its name and its planes by channel id. Its channels take each compression in turn, from this one."""
    bitmap, composite = composite.dtype == bool, np.atleast_3d(composite)
    (rows, columns, channels), depth = composite.shape, 1 if bitmap else 8 * composite.itemsize
    mode = ColorMode(mode if mode is not None else 3 if channels > 2 else 1)
    header = FileHeader(version=version, channels=channels, height=rows, width=columns, depth=depth, color_mode=mode)
    merged = ImageData(Compression(compression))
    merged.set_data(
        [_stored(np.packbits(plane, axis=1) if bitmap else plane) for plane in composite.transpose(2, 0, 1)], header
    )
    listed, images = records.LayerRecords(), records.ChannelImageData()
    for name, planes in layers:
        height, width = planes[0].shape if 0 in planes else (0, 0)
        record, own = records.LayerRecord(top=2, left=1, bottom=2 + height, right=1 + width, name="short"), []
        record.tagged_blocks.set_data(Tag.UNICODE_LAYER_NAME, name)
        if -2 in planes:
            record.mask_data = records.MaskData(bottom=len(planes[-2]), right=planes[-2].shape[1])
        for place, (number, plane) in enumerate(planes.items()):
            own.append(records.ChannelData(Compression((compression + place) % 4)))
            own[-1].set_data(_stored(plane), plane.shape[1], len(plane), depth, version)
            record.channel_info.append(records.ChannelInfo(ChannelID(number), 2 + len(own[-1].data)))
        listed.append(record)
        images.append(records.ChannelDataList(own))
    count, section = len(layers) * (-1 if merged_alpha else 1), records.LayerAndMaskInformation()
    if layers and depth > 8:
        key = Tag.LAYER_16 if depth == 16 else Tag.LAYER_32
        blocks = TaggedBlocks([(key, TaggedBlock(key=key, data=records.LayerInfoBlock(count, listed, images)))])
        section = records.LayerAndMaskInformation(records.LayerInfo(), records.GlobalLayerMaskInfo(), blocks)
    elif layers:
        section = records.LayerAndMaskInformation(records.LayerInfo(count, listed, images))
    whole = PSD(header, ColorModeData(palette), layer_and_mask_information=section, image_data=merged)
    whole.write(written := io.BytesIO())
    return written.getvalue()
