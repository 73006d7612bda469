"""Check and time every CUDA path that this machine supports, and name the rest. It needs no network.

python -m tests.gpu [--device cpu] [WORD...]

Words choose the checks whose names hold one. With --device cpu the processor stands in, which tests these checks.
"""

import argparse
import contextlib
import csv
import functools
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import skimage.data
import torch
from PIL import Image

import pixfold
from data.folders import find_files
from pixfold.codecs.choice import load_codec
from pixfold.onnx.session import PROVIDERS, import_onnxruntime
from tests.golden.check import entries
from tests.tables.tiles import as_tile, only_tile, walk
from train import fit, panels
from train.base import set_matmul
from train.checkpoint import load_network
from train.config import ROOT, Training, build, read_config, section_class

LAST_START = 6 * 60  # Seconds. A check that has not begun by then is named as not run, so that all ends in 8 minutes.
PHOTO = skimage.data.astronaut()
CODINGS = {
    "laplace-mlp": ({"codec": "laplace-mlp"}, 256),
    "laplace-cnn": ({"codec": "laplace-cnn"}, 64),
    "laplace-transformer": ({"codec": "laplace-transformer"}, 128),
    "tlrc": ({"codec": "tlrc", "chunks": (256, 256)}, 512),
}
TRAININGS = {
    "mlp": "",
    "cnn": "",
    "transformer": "",
    "tlrc": "",
    "dct-default": "",
    "turbo-dct": "",
    "fold-fast": "--pool 50000 --mixer-crops 2",
    "turbo": "--pool 50000",
    "adaptive": "--pool 50000",
}
BRIEF = "--steps 30 --log-every 10 --validation-batches 2 --size-files 0 --wandb off --workers 2"


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def check_coding(name, device, _folder):
    """The device writes the processor's bytes and reads them back."""
    options, side = CODINGS[name]
    Image.fromarray(PHOTO[:side, :side]).save(file := io.BytesIO(), "JPEG" if name == "tlrc" else "PPM")
    data, blobs, seconds = file.getvalue(), [], []
    for where in ("cpu", device):
        Image.fromarray(PHOTO[:16, :16]).save(small := io.BytesIO(), "JPEG" if name == "tlrc" else "PPM")
        pixfold.compress(small.getvalue(), device=where, **options)  # Compiles, and starts the sessions.
        blob, encoding = timed(functools.partial(pixfold.compress, data, device=where, verify=False, **options))
        restored, decoding = timed(functools.partial(pixfold.decompress, blob, device=where))
        assert pixfold.info(blob).parts, "the picture was stored, so no network ran"
        assert restored == data, f"{where} does not restore the file"
        blobs.append(blob)
        seconds.append(f"{1e6 * encoding / side**2:.1f} and {1e6 * decoding / side**2:.1f} on {where}")
    assert blobs[0] == blobs[1], f"{device} writes other bytes than the processor"
    return "µs a pixel to encode and decode: " + ", ".join(seconds)


def check_instant(device, _folder):
    """The golden tiles and tiles of many shapes decode together, and damaged streams end as on the processor."""
    codec, random = load_codec("tables", None, device), np.random.default_rng(0)
    decode = codec.decode_together if device == "cuda" else lambda *lists: list(map(codec.decode, *lists))
    pairs = [only_tile(name) for name in entries() if name.startswith("tables-")]
    for seed in range(600):
        shape = *random.integers(1, 4, 2), *random.integers(1, 140, 2)
        tile = walk(shape, random.choice(["u1", "i1", "u2", "i2", "i4", "f4"]), random.choice([0.1, 1, 30, 2000]), seed)
        tile = tile if seed % 2 else as_tile(np.roll(PHOTO, seed, 0)[: shape[2], seed // 2 :][:, : shape[3]])
        pairs += [(stream, tile)] if (stream := codec.encode(tile)) else []
    streams, tiles = zip(*pairs, strict=True)
    decode(streams, found := [np.zeros_like(tile) for tile in tiles])
    wrong = [tile.shape for tile, own in zip(tiles, found, strict=True) if tile.tobytes() != own.tobytes()]
    assert not wrong, f"{len(wrong)} tiles differ, the first of shape {wrong[0]}"

    def outcome(decode, stream, tile):
        with contextlib.suppress(pixfold.DamagedFileError):
            decode([bytes(stream)], [own := np.zeros_like(tile)])
            return own.tobytes()

    for stream, tile in pairs[-200:]:
        (stream := bytearray(stream))[random.integers(min(len(stream), random.choice([100, 1 << 20])))] ^= 1
        expected = outcome(lambda *lists: list(map(codec.decode, *lists)), stream, tile)
        assert outcome(decode, stream, tile) == expected, f"a damaged tile of shape {tile.shape} ends otherwise"
    blob = pixfold.encode(PHOTO, level="instant", chunks=(64, 64, 3), device=device)
    assert np.array_equal(pixfold.decode(blob, device=device), PHOTO)
    return f"{len(pairs)} tiles, and 200 damaged ones"


def training_flags(arch, device, folder):
    sized = "--gpu-sized" if device == "cuda" else "--batch-size 8"
    flags = f"--arch {arch} {BRIEF} {TRAININGS[arch]} {sized} --accelerator {device} -f"
    return [*flags.split(), "--data", str(folder / "photos"), "--out", str(folder / "run")]


def last_logged(folder, column):
    with (folder / "run/log/version_0/metrics.csv").open() as file:
        return [float(row[column]) for row in csv.DictReader(file) if row[column]][-1]


def check_training(arch, device, folder, precision="32-true"):
    """A short run; then its network must give the processor's rate on the device, and step without a wait."""
    with contextlib.redirect_stdout(io.StringIO()):
        assert fit.main([*training_flags(arch, device, folder), "--precision", precision]) == 0, "fit.py failed"
    network, config = load_network(folder / "run/last.ckpt")
    config["batches"] |= {"batch_size": read_config(arch)["batches"]["batch_size"]}
    module = build(config, "module", torch.nn.Module, network, build(config, "training", Training)).eval()
    kind = section_class(config, "batches")
    source = build(config, "batches", kind, find_files(kind, [folder / "photos"])[:1], network, False)
    batch = {name: torch.as_tensor(field) for name, field in source.batch(np.random.default_rng([0, 0])).items()}
    set_matmul("highest")
    expected = module.rate(batch).bits.sum().item()
    module.to(device).train()
    batch = module.transfer_batch_to_device(batch, torch.device(device))
    with waits_refused(device):
        module.rate(batch).bits.sum().backward()
    bits = module.eval().rate(batch).bits.sum().item()
    assert abs(bits / expected - 1) < 1e-3, f"a batch costs {bits:.0f} bits there, and {expected:.0f} on the processor"
    return f"{last_logged(folder, panels.SPEED):,.0f} samples a second"


@contextlib.contextmanager
def waits_refused(device):
    set_mode = torch.cuda.set_sync_debug_mode if device == "cuda" else lambda _: None
    with warnings.catch_warnings(action="ignore"):  # That the mode is a prototype.
        set_mode("error")
    try:
        yield
    finally:
        set_mode("default")


def check_two_devices(device, folder):
    command = [sys.executable, ROOT / "train/fit.py", *training_flags("mlp", device, folder), "--devices", "2"]
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "NCCL_SOCKET_IFNAME": "lo"}
    done = subprocess.run(command, env=os.environ | loopback, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr[-300:]
    return f"{last_logged(folder, panels.SPEED):,.0f} samples a second"


def checks(device):
    """Each check's name, what the machine lacks for it, and the check."""
    gpus = torch.cuda.device_count() if device == "cuda" else 2
    no_gpu = None if gpus else "torch sees no CUDA device"
    has_provider = PROVIDERS[device][0] in import_onnxruntime().get_available_providers()
    no_provider = None if has_provider else "onnxruntime has no CUDA provider; install onnxruntime-gpu"
    no_bf16 = no_gpu or (None if device == "cpu" or torch.cuda.is_bf16_supported() else "this GPU has no bfloat16")
    has_compiler = device == "cpu" or importlib.util.find_spec("numba_cuda")
    yield "decode instant", no_gpu or (None if has_compiler else "install the extra cuda"), check_instant
    for name in CODINGS:
        yield f"code {name}", no_provider, functools.partial(check_coding, name)
    for precision, lacks in ("bf16-mixed", no_bf16), ("16-mixed", no_gpu):
        yield f"train mlp in {precision}", lacks, functools.partial(check_training, "mlp", precision=precision)
    yield "train on two devices", no_gpu or (None if gpus > 1 else "torch sees only one GPU"), check_two_devices
    for arch in TRAININGS:
        yield f"train {arch}", no_gpu, functools.partial(check_training, arch)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--device", choices=list(PROVIDERS), default="cuda")
    options, start, outcomes = parser.parse_args(arguments), time.monotonic(), []
    with tempfile.TemporaryDirectory() as scratch:
        (photos := Path(scratch) / "photos").mkdir()
        for number, piece in enumerate([*np.split(PHOTO, 2), skimage.data.coffee(), skimage.data.camera()]):
            Image.fromarray(piece).save(photos / f"{number}.pnm", "PPM")
        for name, lacks, check in checks(options.device):
            if options.words and not any(word in name for word in options.words):
                continue
            began = time.monotonic()
            outcome, remark = "not run", lacks or f"no time is left; run it with: python -m tests.gpu '{name}'"
            if not lacks and began - start < LAST_START:
                try:
                    outcome, remark = "passed", check(options.device, photos.parent)
                except Exception as error:  # The other checks must still run.
                    outcome, remark = "FAILED", f"{type(error).__name__}: {error}"
            outcomes.append(outcome)
            print(f"{outcome:8} {name:26} {time.monotonic() - began:4.0f} s  {remark}", flush=True)
    print(", ".join(f"{outcomes.count(kind)} {kind}" for kind in ("passed", "FAILED", "not run")))
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
