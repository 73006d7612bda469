"""The check that the kernels compute the products that the model's graph defines."""

import numpy as np

from pixfold.codecs.fold.network import backward, forward
from pixfold.codecs.fold.parameters import layers_of, packed, unpacked
from pixfold.codecs.fold.settings import Settings
from pixfold.codecs.fold.workspace import BATCH, GRADIENT, OUTPUTS, WORK, new_record
from pixfold.kernels.simd import LANES
from pixfold.onnx.model import Model


def _output_rows(settings: Settings) -> slice:
    return slice(sum(settings.widths) - OUTPUTS, sum(settings.widths))


def _gradient_names(settings: Settings) -> list[str]:
    return [f"gradients{layer}" for layer in range(len(settings.layers))]


def kernel_products(settings: Settings, feed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The outputs of the model's graph for these inputs, as the kernels compute them."""
    work, count = new_record(WORK), len(feed["inputs"])
    settings.describe_network(work)
    weights = layers_of(packed([feed[f"weights{layer}"] for layer in range(len(settings.layers))])).weights
    work["filled"] = -(-count // LANES) * LANES
    work["units"][: settings.widths[0], :count] = feed["inputs"].T
    work["slopes"][_output_rows(settings), :count] = feed["slopes"].T
    forward(work, weights)
    backward(work, weights)
    gradients = zip(_gradient_names(settings), unpacked(weights[GRADIENT], settings), strict=True)
    return {"outputs": work["units"][_output_rows(settings), :count].T, **dict(gradients)}


def check_kernels(model: Model, settings: Settings) -> None:
    """Refuse a model whose known outputs the kernels do not reproduce."""
    known = model.known_inputs
    count = len(known["inputs"])
    shapes = {"inputs": (count, settings.widths[0]), "slopes": (count, OUTPUTS)}
    shapes |= {f"weights{layer}": shape for layer, shape in enumerate(settings.layers)}
    fitting = count <= BATCH and all(known[name].shape == shape for name, shape in shapes.items())
    model.require(fitting and len(known) == len(shapes), "its known inputs do not fit its settings")
    model.check_outputs(kernel_products(settings, known))
