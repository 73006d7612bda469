"""What a GPU needs of batches and steps, as far as a processor can show it."""

import itertools

import numpy as np
import pytest
import torch

import pixfold
from data.contexts import ContextBatches
from data.fold_batches import FoldBatches
from data.jpeg_blocks import JpegBlocks
from models.exact import unrounded
from models.mlp import LaplaceMlp
from tests import gpu
from train.config import Training, build, overridden, read_config, section_class
from train.loading import FromWorkers, PackedRound, TrainingBatches

SMALLEST = {
    "mlp": {"first": 2, "second": 1},
    "cnn": {"context": 2},
    "transformer": {},
    "fold-fast": {"pool": 64},
    "turbo": {"pool": 64},
    "adaptive": {"pool": 64},
    "dct-fast": {},
    "turbo-dct": {},
    "tlrc": {"widths": [8], "crop_blocks": 4},
}


def first(batches, count):
    return [np.asarray(batch["value"]).tolist() for batch in itertools.islice(batches, count)]


@pytest.fixture
def source(photos):
    source = ContextBatches([photos / "0.pnm"], LaplaceMlp(first=1, second=1), True, batch_size=8)
    source.pool_batches = 3
    return source


def test_workers_give_the_same_batches_in_the_same_order_from_any_step(source):
    alone = first(TrainingBatches(source, 7, 0), 14)
    assert first(FromWorkers(TrainingBatches(source, 7, 4), 2, pinned=False), 10) == alone[4:]


def test_processes_share_out_whole_rounds(source):
    alone = first(TrainingBatches(source, 7, 0), 12)
    assert first(TrainingBatches(source, 7, 1, rank=1, processes=2), 5) == alone[4:6] + alone[9:12]


def test_no_two_workers_prepare_the_same_pool(photos, monkeypatch):
    source, seeds, fill = JpegBlocks([photos / "1.pnm"], None, True, batch_size=1), [], JpegBlocks._fill_pool

    def noted(self, random):
        seeds.append(random.bit_generator.seed_seq.entropy[-1])
        fill(self, random)

    monkeypatch.setattr(JpegBlocks, "_fill_pool", noted)
    for worker in range(2):
        for batches in itertools.islice(TrainingBatches(source, 0, 0).rounds(worker, 2), 2):
            assert len(list(batches)) == 32
    assert seeds == [0, 2, 1, 3]


def test_a_round_keeps_types_shapes_and_empty_fields():
    batch = {"a": np.arange(3, dtype=np.int8), "b": np.ones((2, 3)).T, "c": np.zeros((0, 4), np.float32), "d": 5}
    for unpacked in PackedRound.of([batch, batch]).batches():
        for name, field in batch.items():
            assert unpacked[name].dtype == torch.as_tensor(field).dtype
            assert np.array_equal(unpacked[name], field)


def test_folds_pool_stays_within_its_memory(photos):
    network = build(read_config("fold-fast"), "network", torch.nn.Module)
    source = FoldBatches([photos / "1.pnm"], network, True, pool=10**12, pool_gib=2**-14)
    assert 2**15 < sum(array.nbytes for array in source.inputs + source.targets) <= 2**16


@pytest.mark.parametrize("arch", SMALLEST)
def test_a_step_runs_in_mixed_precision_and_never_reads_a_value_back(arch, photos):
    """A tensor on the meta device has no values, so whatever would wait for a GPU fails there."""
    config = overridden(read_config(arch), SMALLEST[arch] | {"batch_size": 4})
    network = build(config, "network", torch.nn.Module)
    module = build(config, "module", torch.nn.Module, network, build(config, "training", Training))
    module.budget.progress = 0.5
    source = build(config, "batches", section_class(config, "batches"), [photos / "1.pnm"], network, True)
    batch = {name: torch.as_tensor(field) for name, field in source.batch(np.random.default_rng([0, 0])).items()}
    for rough in (True, False):
        with unrounded(rough):
            plain = module.rate(batch).bits.sum().item()
            with torch.autocast("cpu", torch.bfloat16):
                mixed = module.rate(batch).bits.sum()
        mixed.backward()
        assert mixed.item() == pytest.approx(plain, rel=0.1)

    module.zero_grad()
    rate = module.to("meta").rate(module.transfer_batch_to_device(batch, torch.device("meta")))
    module.train_rate.update(*rate[:2])
    rate.bits.sum().backward()
    assert any(parameter.grad is not None for parameter in network.parameters())


def test_the_gpu_checks_name_what_they_cannot_run_and_fail_on_other_bytes(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert gpu.main(["train"]) == 0
    assert capsys.readouterr().out.count("torch sees no CUDA device") == 3 + len(gpu.TRAININGS)
    monkeypatch.setitem(gpu.CODINGS, "laplace-mlp", ({"codec": "laplace-mlp"}, 32))
    assert gpu.main(["--device", "cpu", "laplace-mlp"]) == 0
    monkeypatch.setattr(pixfold, "decompress", lambda *_, **__: b"")
    assert gpu.main(["--device", "cpu", "laplace-mlp"]) == 1
    assert "1 FAILED" in capsys.readouterr().out
