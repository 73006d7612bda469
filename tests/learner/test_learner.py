import numpy as np
import pytest
import torch

from models.adaptive import AdaptiveNetwork
from models.exporter import export_network
from pixfold.codecs.learner.model import Start
from pixfold.errors import ModelError
from pixfold.onnx.store import shipped_model
from tests.learner.plain_learner import Learner

SCHEDULE = {"batch_steps": 4, "pause_growth": 9, "longest_pause": 2, "halving": 5, "floor": 64}


def random_model(widths):
    torch.manual_seed(0)
    network = AdaptiveNetwork(widths, [0.02] * (len(widths) + 1), SCHEDULE)
    for parameter in network.parameters():
        parameter.data.uniform_(-1, 1)  # So large that sums wrap.
    return export_network(network, "test")


@pytest.mark.parametrize("widths", [None, [8], [64, 24]])
def test_the_kernel_equals_onnxruntime_and_the_specification(widths):
    model, random = random_model(widths) if widths else shipped_model("adaptive"), np.random.default_rng(0)
    for name in model.outputs:
        start, plain = Start(model, name, 48, 4), Learner(model.weights, model.settings, name)
        for shift in range(5):
            inputs = random.integers(-128, 128, (32, 48)) >> shift
            (wanted,) = model.session([name]).run({"inputs": np.float32(inputs / 16)})
            assert np.array_equal(start.evaluate(inputs / 16), wanted)
            assert np.array_equal(plain.forward(inputs), wanted * 1024)


@pytest.mark.parametrize("widths", [[], [12], [72], [8] * 3, [8.0]])
def test_widths_that_the_kernel_cannot_take_are_refused(widths):
    with pytest.raises(ValueError, match="multiples of 8"):
        AdaptiveNetwork(widths, [0.01] * (len(widths) + 1), SCHEDULE)


@pytest.mark.parametrize("change", [{"batch_steps": 17}, {"pause_growth": 0}, {"halving": 1.5}, {"floor": None}])
def test_a_model_with_a_schedule_that_the_kernel_cannot_keep_is_refused(change):
    network = AdaptiveNetwork([8], [0.01, 0.01], SCHEDULE)
    network.settings().update(change)
    with pytest.raises(ModelError, match=f"{next(iter(change))} must be a whole number"):
        Start(export_network(network, "test"), "roles.0", 48, 4)
