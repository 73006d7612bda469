"""Which form of the codec each device gets."""

from pixfold.codecs.tables.codec import TablesCodec


def make_codec(model: None, device: str) -> TablesCodec:
    """The registry's entry point."""
    if device == "cpu":
        return TablesCodec()
    from pixfold.codecs.tables.gpu_codec import GpuTablesCodec

    return GpuTablesCodec()
