"""The bases in which fold's networks learn while they code: the principal axes of each layer's inputs."""

from collections.abc import Sequence

import torch

from data.source import Batch
from models.fold import FoldNetwork
from pixfold.codecs.fold.grids import UNIT_ONE


@torch.no_grad()
def fit_bases(network: FoldNetwork, batches: Sequence[Batch]) -> None:
    """A role that the batches lack keeps its bases."""
    for number, role in enumerate(network.roles):
        units = torch.cat([torch.as_tensor(batch[f"inputs{number}"]) for batch in batches]).to(role.bases) / UNIT_ONE
        if len(units):
            axes = []
            for layer in role.layers:
                seen = units.double().clamp(layer.grid.minimum, layer.grid.maximum).cpu()
                axes.append(torch.linalg.eigh(seen.T @ seen + torch.eye(seen.shape[1])).eigenvectors.flatten())
                units = layer(units)
            role.bases.copy_(torch.cat(axes))
