"""adaptive's networks: a learner's start for planes with no reference, one for those with one, and one for two."""

from torch import nn

from models.exact import Axis, ExactNetwork, Graph
from models.learner import LearningPerceptron
from pixfold.codecs.adaptive.features import INPUTS
from pixfold.codecs.lanes.distribution import OUTPUTS
from pixfold.codecs.lanes.predictor import ROLES
from pixfold.codecs.learner.model import INPUT_GRID, check_settings
from pixfold.kernels.simd_wide import WIDE


class AdaptiveNetwork(ExactNetwork):
    codec = "adaptive"

    def __init__(self, widths: list[int], rates: list[float], schedule: dict[str, int]) -> None:
        """`widths` are those of the hidden layers. docs/spec/learner.md explains the rates and the schedule."""
        super().__init__()
        self._settings: dict[str, object] = {"widths": widths, **schedule}
        check_settings(self._settings)
        self.roles = nn.ModuleList(LearningPerceptron([INPUTS, *widths, OUTPUTS], rates) for _ in range(ROLES))

    def settings(self) -> dict[str, object]:
        return self._settings

    def emit(self, graph: Graph) -> None:
        inputs = graph.input("inputs", INPUT_GRID, (Axis("rows", 1 << 20, WIDE), INPUTS))
        for network in self.roles:
            network.emit(graph, inputs)  # type: ignore[operator]
