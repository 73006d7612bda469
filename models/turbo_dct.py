"""The networks of the turbo-dct codec. `events` computes for whole blocks what the kernels build step by step."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from models import turbo_dct_priors as priors
from models.exact import ExactNetwork, FixedPoint, Graph, snap, wrapped
from models.host import places_of, sent
from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.layout import BANK, INPUT_GRID, LEVELS, NEAR, OWN, REFERENCES, WEIGHT_GRID
from pixfold.codecs.turbo_dct.reference import GRAPH_INPUTS
from pixfold.codecs.turbo_dct.weights import KINDS, check_settings

_SPANS = (0, 8, 20, 40, 64)  # Blocks of a like length go together, which spares most of the work after their ends.


class Blocks(NamedTuple):
    """Blocks of one kind of component, one a row."""

    rows: Tensor  # int16 (blocks, layout.ROW), as the codec leaves them, but for `own`
    traits: Tensor  # int8
    values: Tensor  # int16 (blocks, 64)
    units: Tensor  # (blocks, 64): the level of a value of 1
    step_inputs: Tensor  # int8 (blocks, 64, STEP_INPUTS)
    lengths: Tensor


class Events(NamedTuple):
    """A column for each time that the codec runs the network: for each coefficient, and for each block's end."""

    outputs: Tensor  # (OUTPUTS, events)
    predictions: Tensor  # (BANK, events), in steps
    values: Tensor  # in steps, DC less the base
    may_end: Tensor
    ends: Tensor
    positions: Tensor
    blocks: Tensor  # the row of `Blocks` that it belongs to


class _Log2(torch.autograd.Function):
    """The piecewise linear logarithm that a float's bits give, with the gradient of the true one."""

    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        context.save_for_backward(x)
        return (x.view(torch.int32) - layout.float_bits(1)).float().mul_(2.0**-23)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return (gradient / context.saved_tensors[0]).mul_(1 / np.log(2))


def _within_reach(weights: Tensor, grid: FixedPoint) -> Tensor:
    """On the grid, and scaled down where an output's sum could overflow."""
    room = (layout.MAX_BANK_REACH - weights.shape[1]) * grid.step
    return snap(weights * (room / weights.detach().abs().sum(1, keepdim=True)).clamp(max=1), grid)


class Bank(nn.Module):
    """BANK sums for each position. Calling it gives the weights, (64, items, BANK)."""

    taps: Tensor

    def __init__(self, taps: np.ndarray) -> None:
        super().__init__()
        self.register_buffer("taps", torch.tensor(taps))

    def items(self) -> Tensor:
        return (self.taps[..., None] + torch.arange(BANK, device=self.taps.device)).flatten(1)

    def sums(self, columns: Tensor, weights: Tensor, span: int) -> Tensor:
        """(span, BANK, blocks), from the blocks' rows as columns."""
        return weights[:span].mT @ columns.index_select(0, self.items()[:span].flatten()).view(
            span, -1, columns.shape[1]
        )

    def emit(self, graph: Graph, high: Tensor, low: Tensor, name: str) -> None:
        """A sum needs 32 bits, so the graph takes the two bytes of each item apart."""
        graph.array(f"{name}.taps", self.taps.numpy().astype(np.int16))
        weights, items = graph.constant(self(), f"{name}.weight"), self.items().int()
        high, low = (half.index_select(1, items).permute(1, 0, 2) @ weights for half in (high, low))
        unit = 2.0 ** (layout.DROPPED_SUM_BITS - self.grid.bits)  # type: ignore[operator, union-attr]
        graph.output(name, high * 256 + (low / unit).floor() * unit)


class PredictorBank(Bank):
    """Learns its offset from a least-squares start, in whitened coordinates."""

    grid = layout.PREDICTOR_GRID
    whitening: Tensor
    start: Tensor

    def __init__(self, count: int, is_later: bool) -> None:
        taps, weights, whitening = priors.first_predictors(count, is_later)
        super().__init__(taps)
        self.register_buffer("start", torch.tensor(weights).float())
        self.register_buffer("whitening", torch.tensor(whitening).float(), persistent=False)
        self.offsets = nn.Parameter(torch.zeros_like(self.start))

    def forward(self) -> Tensor:
        return _within_reach(self.start + self.whitening @ self.offsets, self.grid)

    def settle(self) -> None:
        """Move what was learned into `start`, whose bits, unlike a product's, are the same on every machine."""
        with torch.no_grad():
            self.start += self.whitening @ self.offsets
            self.offsets.zero_()


class MagnitudeBank(Bank):
    """Learns the logarithms of its weights. Its outputs start on the block itself, the neighbours, and the means."""

    grid = layout.MAGNITUDE_GRID
    start: Tensor

    def __init__(self, count: int, is_later: bool) -> None:
        taps = priors.magnitude_taps(count)
        super().__init__(taps)
        items = priors.tap_items(taps)
        known = np.array([layout.known_items(position)[items[position]] for position in range(64)])
        is_mean, is_own = (items >= layout.FAR) & (items < OWN), items >= OWN
        units = np.where(is_mean, np.where(items % 2, 1 if is_later else 1 / 16, 1 / 4), 1) * known
        favoured = np.stack([is_own & (np.arange(BANK * count) < 2 * BANK), items < layout.FAR, is_mean, is_own], 2)
        shares = np.where(favoured, 1, 0.15) * known[..., None]
        self.register_buffer("start", torch.tensor(shares / shares.sum(1, keepdims=True) * units[..., None]).float())
        self.logs, self.shared_logs = (nn.Parameter(torch.zeros(shape)) for shape in (shares.shape, shares.shape[1:]))

    def _learned(self) -> Tensor:
        return self.start * (self.logs + self.shared_logs).exp()

    def forward(self) -> Tensor:
        return _within_reach(self._learned(), self.grid)

    def settle(self) -> None:
        """As `PredictorBank.settle`."""
        with torch.no_grad():
            self.start.copy_(self._learned())
            self.logs.zero_()
            self.shared_logs.zero_()


class Layer(nn.Module):
    """Weights that fit a byte, and a bias for each position."""

    def __init__(self, inputs: int, outputs: int, sum_grid: FixedPoint, spread: float) -> None:
        super().__init__()
        self.sum_grid = sum_grid
        self.weight = nn.Parameter(torch.randn(inputs, outputs) * spread)
        self.bias, self.position_bias = nn.Parameter(torch.zeros(outputs)), nn.Parameter(torch.zeros(64, outputs))

    def exact_weights(self) -> tuple[Tensor, Tensor]:
        return snap(self.weight, WEIGHT_GRID), snap(self.bias + self.position_bias, self.sum_grid)

    def emit(self, graph: Graph, name: str) -> tuple[Tensor, Tensor]:
        weight, bias = self.exact_weights()
        return graph.constant(weight, f"{name}.weight"), graph.constant(bias, f"{name}.bias").unsqueeze(1)


class PlaneNetwork(nn.Module):
    """Two banks and a perceptron, for one kind of component."""

    decays: Tensor

    def __init__(self, hidden: int, predictor_taps: int, magnitude_taps: int, is_later: bool) -> None:
        super().__init__()
        self.predictors, self.magnitudes = (
            PredictorBank(predictor_taps, is_later),
            MagnitudeBank(magnitude_taps, is_later),
        )
        self.hidden = Layer(layout.INPUTS, hidden, layout.HIDDEN_SUM_GRID, 0.07)
        self.outputs = Layer(hidden, layout.OUTPUTS, layout.OUTPUT_GRID, 0.02)
        with torch.no_grad():  # The first two units start as the scale.
            self.hidden.bias[:], self.hidden.bias[:2] = 0.3, 2.5
            self.hidden.weight[:, :2] *= 0.2
            self.hidden.weight[:BANK, :2] += 1 / 8
            self.outputs.weight[:2, layout.LOG_SCALE] = 0.5
            self.outputs.bias[layout.LOG_SCALE], self.outputs.bias[layout.LOG_END_ODDS] = -2.5, -1.5
        ages = torch.arange(64)[:, None] - torch.arange(64) - 1
        self.register_buffer("decays", layout.ERROR_DECAY ** ages.clamp(min=0) * (ages >= 0), persistent=False)

    def emit(self, graph: Graph, kind: str, inputs: dict[str, Tensor]) -> None:
        for name in ("predictors", "magnitudes"):
            getattr(self, name).emit(graph, inputs["high"], inputs["low"], f"{kind}.{name}")
        weight, bias = self.hidden.emit(graph, f"{kind}.hidden")
        own = layout.INPUTS - layout.STEP_INPUTS
        sums = inputs["block"] @ weight[:own] + (inputs["steps"] @ weight[own:] + bias)
        half = layout.HIDDEN_GRID.step / 2
        hidden = snap(wrapped(sums + half, layout.HIDDEN_SUM_GRID) - half, layout.HIDDEN_GRID)
        weight, bias = self.outputs.emit(graph, f"{kind}.outputs")
        graph.output(f"{kind}.outputs", wrapped(hidden @ weight + bias, layout.OUTPUT_GRID))

    def events(self, blocks: Blocks) -> Events:
        banks = self.predictors(), self.magnitudes()
        lengths, device, groups = blocks.lengths.cpu().numpy(), blocks.rows.device, []
        blocks, needed = blocks._replace(lengths=sent(lengths, device)), np.minimum(lengths + 2, 64)
        for shortest, span in pairwise(_SPANS):
            if (is_chosen := (needed > shortest) & (needed <= span)).any():
                coded = places_of(np.arange(span)[:, None] < needed[is_chosen], device)
                groups.append(self._bank_outputs(blocks, places_of(is_chosen, device), span, coded, *banks))
        learned, fixed, positions, numbers = (torch.cat(field, -1) for field in zip(*groups, strict=True))
        places = numbers * 64 + positions
        units = blocks.units.view(-1).index_select(0, places)
        predictions, magnitudes = (learned / units).split(BANK)
        errors, (levels, run, count) = _Log2.apply(fixed[:BANK] / units + 1), fixed[BANK:]
        signs = torch.ones_like(predictions).copysign_(predictions.detach())
        logs = [_Log2.apply(magnitudes + 0.125) - 1, _Log2.apply(predictions * (4 * signs) + 1) * (signs * signs[0])]
        sizes = snap(torch.cat(logs), INPUT_GRID)
        changes = snap(torch.cat([errors[:1] - 3, (errors[1:] - errors[:1]) * 4]), INPUT_GRID)
        tallies = torch.stack([run, count]) / 4
        traits = blocks.traits.index_select(0, numbers), blocks.step_inputs.flatten(0, 1).index_select(0, places)

        # The inputs without gradients have a product of their own, which spares most of the way back.
        weight, bias = self.hidden.exact_weights()
        of_magnitudes, of_errors, of_predictions, of_tallies, of_traits = weight.split(
            [BANK, BANK, BANK, 2, layout.INPUTS - layout.EVENT_INPUTS]
        )
        sums = torch.addmm(bias.index_select(0, positions), sizes.T, torch.cat([of_magnitudes, of_predictions]))
        sums = sums.addmm_(torch.cat([changes, tallies]).T, torch.cat([of_errors, of_tallies]))
        sums = sums.addmm_(torch.cat(traits, 1).float(), of_traits * INPUT_GRID.step)
        weight, bias = self.outputs.exact_weights()
        outputs = torch.addmm(bias.index_select(0, positions), snap(sums, layout.HIDDEN_GRID), weight).T.contiguous()
        ends = positions > blocks.lengths.index_select(0, numbers)
        return Events(outputs, predictions, levels / units, (run == 0) & (positions > 0), ends, positions, numbers)

    def _bank_outputs(
        self, blocks: Blocks, chosen: Tensor, span: int, coded: Tensor, predictors: Tensor, magnitudes: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """For each event of the chosen blocks: both banks' sums, what needs no gradient, its position and its block."""
        columns = blocks.rows[chosen].T.contiguous().float()
        levels = columns[LEVELS:NEAR][:span]
        predictions = self.predictors.sums(columns, predictors, span)
        with torch.no_grad():
            error = levels - predictions[:, 0]
            misses = (error[:, None] - predictions).abs_()
            misses[:, 0] = error.abs()
            errors = (self.decays[:span, :span] @ misses.flatten(1)).view_as(misses)
            known = columns[:REFERENCES].clone()
            known[OWN : OWN + 2 * span] = torch.stack([levels.abs(), misses[:, 0].floor()], 1).flatten(0, 1)
            positions = torch.arange(span, device=chosen.device)[:, None]
            counted = (blocks.values[chosen, :span].T != 0) & (positions > 0)
            after_value = functional.pad(counted[:-1], (0, 0, 1, 0))
            run = positions - (after_value * positions).cummax(0).values.clamp(min=1)
            others = torch.stack([levels, run.clamp(min=0), after_value.cumsum(0)], 1)

        def at_events(*dense: Tensor) -> Tensor:
            rows = torch.cat([part.transpose(0, 1) for part in dense]).flatten(1)
            return rows.gather(1, coded.expand(len(rows), -1))

        learned = at_events(predictions, self.magnitudes.sums(known, magnitudes, span))
        return learned, at_events(errors, others), coded // len(chosen), chosen[coded % len(chosen)]


class TurboDctNetwork(ExactNetwork):
    """A network for the first component and one for the others.

    The time of a coefficient grows with `hidden` and with the taps. The rates and the `horizon` say how fast each
    position's drifts follow the picture; they play no part in training.
    """

    codec = "turbo-dct"
    edges: Tensor
    surprises: Tensor

    def __init__(
        self,
        hidden: int = 16,
        predictor_taps: int = 12,
        magnitude_taps: int = 8,
        horizon: int = 800,
        scale_rate: int = 100,
        end_rate: int = 2400,
        shape_rate: int = 2000,
        gain_rate: int = 500,
        offset_rate: int = 100,
    ) -> None:
        super().__init__()
        self._settings = {"hidden": hidden, "predictor_taps": predictor_taps, "magnitude_taps": magnitude_taps}
        self._settings |= {"horizon": horizon, "scale_rate": scale_rate, "end_rate": end_rate}
        self._settings |= {"shape_rate": shape_rate, "gain_rate": gain_rate, "offset_rate": offset_rate}
        check_settings(self._settings)
        self.kinds = nn.ModuleDict(
            {kind: PlaneNetwork(hidden, predictor_taps, magnitude_taps, kind == "later") for kind in KINDS}
        )
        for name, weights, bits in (
            ("edges", priors.edge_filter(), layout.EDGE_BITS),
            ("surprises", priors.surprise_filter(), layout.SURPRISE_BITS),
        ):
            self.register_buffer(name, torch.tensor(np.rint(weights * 2**bits).astype(np.int16)))

    def settings(self) -> dict[str, Any]:
        return {"inputs_version": layout.INPUTS_VERSION, **self._settings}

    def emit(self, graph: Graph) -> None:
        inputs = {name: graph.input(name, grid, shape) for name, (grid, shape) in GRAPH_INPUTS.items()}
        inputs["high"] = (inputs["rows"] / 256).floor()
        inputs["low"] = (inputs["rows"] - inputs["high"] * 256).clamp(0, 255)
        inputs["block"] = torch.cat([inputs["events"], inputs["tallies"], inputs["traits"]], 1)
        for kind, network in self.kinds.items():
            network.emit(graph, kind, inputs)  # type: ignore[operator]
        for name, array in (("edges", self.edges), ("surprises", self.surprises), ("cdfs", priors.cdf_tables())):
            graph.array(name, array)
