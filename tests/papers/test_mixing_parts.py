"""The counters, maps and mixers, each against its own mathematics."""

import itertools

import numpy as np
import pytest

from pixfold.codecs.context_mixing import contextual_memory as memory
from pixfold.codecs.context_mixing.counters import (
    StationaryMaps,
    new_counters,
    new_probability_map,
    new_stationary_maps,
    predict_stationary,
    refine,
    update_map,
    update_stationary,
)
from pixfold.codecs.context_mixing.gated_mixer import GatedMixer, mix, new_gated_mixer, update_mixer
from pixfold.codecs.context_mixing.indirect_maps import (
    HISTORIES,
    NEXT_STATE,
    ONES,
    STATES,
    ZEROS,
    IndirectMaps,
    new_indirect_maps,
    predict_indirect,
    update_indirect,
)
from pixfold.entropy.count_tree import code_symbol, new_tree
from pixfold.entropy.range_coder import Coder, finish_encoding, start_decoding, start_encoding
from pixfold.kernels.arrays import Float32s, Float32s2D, Int32s, Int64s
from pixfold.kernels.jit import kernel


def chance(logit):
    return 1 / (1 + 2.0**-logit)


def state_after(bits):
    state = 0
    for bit in bits:
        state = int(NEXT_STATE[2 * state + bit])
    return state


def test_states_1_to_30_are_the_histories_of_up_to_four_bits():
    short = [bits for length in range(1, 5) for bits in itertools.product((0, 1), repeat=length)]
    assert sorted(map(state_after, short)) == list(range(1, 31))
    assert all((ZEROS[state_after(bits)], ONES[state_after(bits)]) == (bits.count(0), sum(bits)) for bits in short)


def test_states_fit_a_byte_in_order_of_their_counts_and_favour_recent_bits():
    assert len(HISTORIES) <= STATES
    assert (np.diff((ZEROS + ONES)[: len(HISTORIES)]) >= 0).all()
    late_ones = state_after([0] * 30 + [1] * 10)
    assert ONES[late_ones] > ZEROS[late_ones]
    mirrored = state_after([1] * 30 + [0] * 10)
    assert (ZEROS[mirrored], ONES[mirrored]) == (ONES[late_ones], ZEROS[late_ones])


@kernel
def code_all(coder: Coder, tree: Int32s, symbols: Int64s) -> None:
    for index in range(len(symbols)):
        symbols[index] = code_symbol(coder, tree, symbols[index])


def test_a_count_tree_spends_the_entropy_of_its_counts():
    symbols, coder, restored = np.arange(3000) % 5, start_encoding(3000), np.zeros(3000, np.int64)
    code_all(coder, new_tree(5), symbols)
    stream = finish_encoding(coder)
    assert len(stream) == pytest.approx(3000 * np.log2(5) / 8, abs=5)
    code_all(start_decoding(stream), new_tree(5), restored)
    assert np.array_equal(restored, symbols)
    code_all(start_decoding(np.random.default_rng(0).bytes(999)), new_tree(5), restored)
    assert restored.max() == 4


@kernel
def learn_maps(maps: StationaryMaps, bits: Int64s, inputs: Float32s) -> None:
    for bit in bits:
        predict_stationary(maps, inputs)
        update_stationary(maps, bit)
    predict_stationary(maps, inputs)


def test_a_stationary_counter_is_the_share_of_ones():
    maps, inputs = new_stationary_maps(8, new_counters(np.full(8, 0.5))), np.zeros(16, np.float32)
    maps.chosen[:] = range(8)
    learn_maps(maps, np.array([1, 0, 1, 1] * 50), inputs)
    share = (150 + 0.25) / (200 + 0.5)
    assert inputs[8:] / 4 + 0.5 == pytest.approx(share, abs=1e-4)
    assert chance(inputs[:8] * 10) == pytest.approx(share, abs=2e-3)


@kernel
def show(maps: IndirectMaps, context: int, byte: int, inputs: Float32s2D) -> None:
    maps.contexts[0], node = context, 1
    for place in range(8):
        bit = (byte >> (7 - place)) & 1
        predict_indirect(maps, place, node, inputs[place])
        update_indirect(maps, place, node, bit)
        node = 2 * node + bit


def test_indirect_maps_recall_the_byte_that_followed_a_context():
    maps, inputs = new_indirect_maps(1, 4), np.zeros((8, 40), np.float32)
    for _ in range(3):
        show(maps, 1, 0b10110010, inputs)
    for stranger in range(2, 300):  # They overfill the table, but the slots that have seen more stay.
        show(maps, stranger, 0, inputs)
        assert not inputs.any()
    show(maps, 1, 0b10110010, inputs)
    logit, centred, only_ones, only_zeros, run = np.sign(inputs[:, ::8].T)
    assert logit.tolist() == centred.tolist() == run.tolist() == [1, -1, 1, 1, -1, -1, 1, -1]
    assert (only_ones + only_zeros).tolist() == logit.tolist() and only_ones.min() == 0


@kernel
def learn_mixer(mixer: GatedMixer, inputs: Float32s2D, gates: Int64s, bits: Int64s, logits: Float32s) -> None:
    for step in range(len(bits)):
        mixer.inputs[0], mixer.inputs[9], mixer.contexts[0] = inputs[step, 0], inputs[step, 1], gates[step]
        logits[step] = mix(mixer)
        update_mixer(mixer, logits[step], bits[step])


def test_the_mixer_learns_which_input_to_trust_in_each_context():
    random, count = np.random.default_rng(1), 20_000
    inputs, gates = random.normal(0, 3, (count, 2)).astype(np.float32), random.integers(0, 2, count)
    truth = chance(inputs[np.arange(count), gates])
    bits, logits = (random.random(count) < truth).astype(np.int64), np.zeros(count, np.float32)
    mixer = new_gated_mixer(np.zeros(16, np.float32), (2, 1))
    learn_mixer(mixer, inputs, gates, bits, logits)
    assert mixer.weights[:2, [0, 9]] == pytest.approx(np.eye(2), abs=0.25)
    assert mixer.final_weights[0] > 3 * mixer.final_weights[1]
    assert np.abs(chance(logits) - truth)[-2000:].mean() < 0.04


@kernel
def learn_points(points: Float32s2D, logit: np.float32, bits: Int64s) -> tuple[float, float]:
    for bit in bits:
        update_map(points, 1, logit, refine(points, 1, logit), bit)
    return refine(points, 0, logit), refine(points, 1, logit)


def test_a_probability_map_starts_as_the_identity_and_learns_a_correction():
    for logit in map(np.float32, (-20, 3.25, 20)):
        untouched, learned = learn_points(new_probability_map(2), logit, np.array([0, 0, 0, 1] * 2000))
        assert untouched == logit
        assert chance(learned) == pytest.approx(0.25, abs=0.02)


def test_the_hash_is_fnv_1a():
    hashed = memory.FNV_START
    for byte in b"foobar":
        hashed = memory.fnv(hashed, byte) & 0xFFFFFFFF
    assert hashed == 0xBF9CF968


@kernel
def remember(state: memory.ContextualMemory, bit: int) -> float:
    memory.locate_memory(state, 0, 1)
    logit = memory.predict_memory(state)
    memory.update_memory(state, logit, bit)
    return logit


@pytest.mark.parametrize("lookup", [memory.SIMPLE, memory.TAGGED, memory.BUCKET])
def test_the_memory_follows_equations_10_to_16(lookup):
    state, values, seen = memory.new_contextual_memory(8, 16, lookup), {}, set()
    random = np.random.default_rng(2)
    for _ in range(200):
        state.hashes[:] = contexts = random.integers(1, 6, 8) * 1_000_003
        keys, bit = list(enumerate(contexts)), int(random.random() < 0.8)
        own = np.array([values.get(key, 0.0) for key in keys])
        matches = 8 if lookup == memory.SIMPLE else len(seen.intersection(keys))
        expected = 1 / (1 + np.exp(-0.4 * own.sum() / ((matches + 8) / 2)))
        assert chance(remember(state, bit)) == pytest.approx(expected, abs=2e-3)
        values.update(zip(keys, own - 0.9 * (expected - bit) - 0.1 * (1 / (1 + np.exp(-0.4 * own)) - bit), strict=True))
        seen.update(keys)


def test_only_buckets_keep_a_biased_value_through_collisions():
    recalled = {}
    for lookup in (memory.SIMPLE, memory.TAGGED, memory.BUCKET):
        state = memory.new_contextual_memory(8, 6, lookup)
        for context, bit in [(12345, 1)] * 40 + [(7919 * stranger, stranger & 1) for stranger in range(400)]:
            state.hashes[:] = context
            remember(state, bit)
        state.hashes[:] = 12345
        recalled[lookup] = remember(state, 1)
    assert recalled[memory.TAGGED] == 0
    assert recalled[memory.BUCKET] > max(recalled[memory.SIMPLE], 3)
