import sys

import numpy as np
import pytest

import pixfold
from pixfold.codecs import choice
from pixfold.onnx.session import import_onnxruntime

IMAGE = np.add.outer(np.arange(40), np.arange(50)).astype(np.uint8)


@pytest.fixture
def runtime(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    choice._excuse_from_device.cache_clear()
    yield import_onnxruntime()
    choice._excuse_from_device.cache_clear()


@pytest.mark.parametrize("codec", ["turbo", "fold", "vq-linear"])
def test_a_codec_with_no_gpu_path_says_so_once_and_runs_on_the_processor(codec, runtime, monkeypatch, caplog):
    monkeypatch.setattr(runtime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    blob = pixfold.encode(IMAGE, codec=codec, device="cuda")
    assert blob == pixfold.encode(IMAGE, codec=codec)
    assert np.array_equal(pixfold.decode(blob, device="cuda"), IMAGE)
    assert caplog.messages.count(f"pixfold: {codec} has no path for cuda, so it runs on the processor") == 1


@pytest.mark.parametrize("codec", ["turbo", "fold", "tables"])
def test_a_missing_provider_is_an_error_whatever_the_codec(codec, runtime, monkeypatch):
    monkeypatch.setattr(runtime, "get_available_providers", lambda: ["CPUExecutionProvider"])
    for _ in range(2):
        with pytest.raises(pixfold.DeviceError, match="install onnxruntime-gpu"):
            pixfold.encode(IMAGE, codec=codec, device="cuda")


def test_reading_instant_on_a_gpu_names_the_extra_that_it_needs(runtime, monkeypatch):
    monkeypatch.setattr(runtime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    noisy = IMAGE + np.random.default_rng(0).integers(0, 9, IMAGE.shape, np.uint8)
    blob = pixfold.encode(noisy, codec="tables", chunks=(40, 25))
    with pytest.raises(pixfold.PixfoldError, match=r"pixfold\[cuda\]"):
        pixfold.decode(blob, device="cuda")


def test_advice_about_cuda_stays_off_standard_output(runtime, monkeypatch, capsys):
    def refuse(*given, **named):
        raise RuntimeError("no driver")

    monkeypatch.setattr(runtime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(runtime, "preload_dlls", lambda: print("Please install cuDNN"), raising=False)
    monkeypatch.setattr(runtime, "InferenceSession", refuse)
    with pytest.raises(pixfold.DeviceError, match="no driver"):
        pixfold.encode(IMAGE, codec="laplace-mlp", device="cuda")
    assert capsys.readouterr() == ("", "Please install cuDNN\n")
