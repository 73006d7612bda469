"""Run a proved graph on onnxruntime, set up so that nothing rounds."""

import contextlib
import os
import sys
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from pixfold.errors import DeviceError, ModelError
from pixfold.onnx.file import OnnxFile, write_graph
from pixfold.system.locks import ForkSafeLock

PROVIDERS: Mapping[str, tuple[str, dict[str, str]]] = {
    "cpu": ("CPUExecutionProvider", {}),
    "cuda": ("CUDAExecutionProvider", {"use_tf32": "0"}),  # TF32 keeps only 11 bits of an operand.
}
OPTIMISATIONS = {
    "none": "ORT_DISABLE_ALL",
    "basic": "ORT_ENABLE_BASIC",
    "extended": "ORT_ENABLE_EXTENDED",
    "all": "ORT_ENABLE_ALL",
}
FATAL_ONLY = 4  # Failures come back as exceptions; onnxruntime need not print them too.

_printing = ForkSafeLock()  # Two threads that swap standard output at once would leave it swapped.


def import_onnxruntime() -> ModuleType:
    # The variable is read during the first import; the function alone can come too late.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    try:
        import onnxruntime
    except ImportError as error:
        raise DeviceError(f"this codec needs onnxruntime, which did not load: {error}") from None
    onnxruntime.disable_telemetry_events()
    module: ModuleType = onnxruntime
    return module


def check_provider(device: str) -> None:
    """Raise unless onnxruntime has a provider for the device."""
    if (provider := PROVIDERS[device][0]) not in import_onnxruntime().get_available_providers():
        raise DeviceError(
            f"the device {device} needs {provider}; install onnxruntime-gpu in place of onnxruntime, "
            "or pixfold[cuda] for the level instant alone"
        )


def _preload_cuda(runtime: ModuleType) -> None:
    """Load the CUDA libraries that pip installed. onnxruntime prints advice, and standard output may hold data."""
    with _printing, contextlib.redirect_stdout(sys.stderr):
        runtime.preload_dlls()


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


class Session:
    """Some outputs of a model, ready to compute. Threads may share one session."""

    def __init__(self, graph: OnnxFile, origin: str, device: str, optimisation: str) -> None:
        if device not in PROVIDERS:
            raise DeviceError(f"unknown device {device!r}; choose {' or '.join(PROVIDERS)}")
        self.inputs = tuple(graph.inputs)
        self.outputs = list(graph.outputs)
        self._origin = origin
        runtime = import_onnxruntime()
        provider, provider_options = PROVIDERS[device]
        check_provider(device)
        if device == "cuda" and hasattr(runtime, "preload_dlls"):
            _preload_cuda(runtime)
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = FATAL_ONLY
        level = getattr(runtime.GraphOptimizationLevel, OPTIMISATIONS[optimisation])
        options.graph_optimization_level = level
        options.add_session_config_entry("mlas.enable_gemm_fastmath_arm64_bfloat16", "0")
        try:
            # A fallback would move to the processor in silence, and print to standard output.
            self._session = runtime.InferenceSession(
                write_graph(graph), options, [(provider, provider_options)], enable_fallback=False
            )
        except Exception as error:  # onnxruntime's errors share no narrower base.
            kind = ModelError if device == "cpu" else DeviceError
            raise kind(f"{origin}: cannot start on {device}: {_first_line(error)}") from None
        if provider not in self._session.get_providers():
            raise DeviceError(f"{provider} did not start; check the CUDA driver and libraries")

    def run(self, inputs: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """The outputs, in order, for a dict of float32 inputs within their declared bounds."""
        try:
            outputs: list[np.ndarray] = self._session.run(self.outputs, inputs)
        except Exception as error:
            raise ModelError(f"{self._origin}: the network failed: {_first_line(error)}") from None
        return outputs
