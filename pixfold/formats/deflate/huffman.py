"""Huffman codes: the lengths that zlib and libdeflate choose for given counts, and the codes that lengths stand for.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.kernels.arrays import Bytes, Int64s, Int64s2D, ReadOnly
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel

MAX_BITS = 15  # frozen
_DEPTH_BITS = 8  # frozen


def zlib_lengths(counts: np.ndarray, limit: int) -> np.ndarray:
    """Code lengths as zlib chooses them. Its ties depend on the order of a binary heap."""
    nodes, lengths = np.zeros((5, 2 * len(counts)), np.int64), np.zeros(len(counts), np.uint8)
    leaves, too_deep = _merge_by_heap(counts, nodes, limit, lengths)
    if too_deep:
        per_length = np.bincount(lengths, minlength=limit + 1)
        for _ in range(-(-too_deep // 2)):
            shorter = np.flatnonzero(per_length[:limit])[-1]
            per_length[shorter] -= 1
            per_length[shorter + 1] += 2
            per_length[limit] -= 1
        rarest_first = nodes[0, : 2 * leaves - 2]
        _deal_lengths(lengths, rarest_first[rarest_first < len(counts)], per_length)
    return lengths


def libdeflate_lengths(counts: np.ndarray, limit: int) -> np.ndarray:
    """Code lengths as libdeflate chooses them: from sorted counts, with leaves before inner nodes on a tie."""
    lengths = np.zeros(len(counts), np.uint8)
    rarest_first = np.argsort(counts, kind="stable")[len(counts) - np.count_nonzero(counts) :]
    if len(rarest_first) < 2:
        lengths[[0, max([1, *rarest_first])]] = 1
        return lengths
    per_length, nodes = np.zeros(limit + 1, np.int64), np.zeros((2, len(rarest_first)), np.int64)
    _merge_by_queues(counts[rarest_first], nodes[0], nodes[1], per_length)
    _deal_lengths(lengths, rarest_first, per_length)
    return lengths


def _deal_lengths(lengths: np.ndarray, rarest_first: np.ndarray, per_length: np.ndarray) -> None:
    lengths[rarest_first] = np.repeat(np.arange(len(per_length))[:0:-1], per_length[:0:-1])


@inline
def _sift_down(keys: np.ndarray, heap: np.ndarray, size: int, place: int) -> None:
    node = heap[place]
    while 2 * place <= size:
        child = 2 * place
        if child < size and keys[heap[child + 1]] <= keys[heap[child]]:
            child += 1
        if keys[node] <= keys[heap[child]]:
            break
        heap[place], place = heap[child], child
    heap[place] = node


@kernel
def _merge_by_heap(counts: Int64s, nodes: Int64s2D, limit: int, lengths: Bytes) -> tuple[int, int]:
    """Set the lengths, cut at `limit`. Returns the number of leaves, and of nodes that were cut."""
    removed, keys, parents, heap, depths = nodes[0], nodes[1], nodes[2], nodes[3], nodes[4]
    leaves, last = int64(0), int64(-1)
    for symbol in range(len(counts)):
        if counts[symbol]:
            leaves, last = leaves + 1, symbol
            heap[leaves], keys[symbol] = symbol, counts[symbol] << _DEPTH_BITS  # A weight, then a height.
    while leaves < 2:  # A code needs two symbols.
        leaves, last = leaves + 1, last + 1 if last < 2 else 0
        heap[leaves], keys[last] = last, 1 << _DEPTH_BITS
    for place in range(leaves // 2, 0, -1):
        _sift_down(keys, heap, leaves, place)
    heights = (1 << _DEPTH_BITS) - 1
    for merge in range(leaves - 1):
        node, size, first = len(keys) // 2 + merge, leaves - 1 - merge, heap[1]
        heap[1] = heap[size + 1]
        _sift_down(keys, heap, size, 1)
        second = heap[1]
        removed[2 * merge], removed[2 * merge + 1] = first, second
        parents[first] = parents[second] = heap[1] = node
        height = max(keys[first] & heights, keys[second] & heights) + 1
        keys[node] = (keys[first] & ~heights) + (keys[second] & ~heights) + height
        _sift_down(keys, heap, size, 1)
    too_deep = 0
    for place in range(2 * leaves - 3, -1, -1):
        depth = depths[parents[removed[place]]] + 1
        depths[removed[place]] = min(depth, limit)
        too_deep += depth > limit
    for symbol in range(len(lengths)):
        lengths[symbol] = depths[symbol]
    return leaves, too_deep


@kernel
def _merge_by_queues(leaves: Int64s, weights: Int64s, parents: Int64s, per_length: Int64s) -> None:
    """Count the leaves at each depth. A node too deep takes the place of the deepest leaf above the limit."""
    leaf = inner = 0
    for node in range(len(leaves) - 1):
        for _ in range(2):
            if leaf < len(leaves) and (inner == node or leaves[leaf] <= weights[inner]):
                weights[node] += leaves[leaf]
                leaf += 1
            else:
                weights[node] += weights[inner]
                parents[inner] = node
                inner += 1
    depths, limit = weights, len(per_length) - 1
    depths[len(leaves) - 2], per_length[1] = 0, 2
    for node in range(len(leaves) - 3, -1, -1):
        depth = depths[node] = depths[parents[node]] + 1
        if depth >= limit:
            depth = limit - 1
            while per_length[depth] == 0:
                depth -= 1
        per_length[depth] -= 1
        per_length[depth + 1] += 2


_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)])  # frozen


def canonical_codes(lengths: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each symbol's code with its first bit lowest, and whether the lengths leave room for all of them."""
    codes = np.empty(len(lengths), np.int64)
    return codes, _deal_codes(lengths, np.zeros(256, np.int64), codes) <= 1 << MAX_BITS + 1


@kernel
def _deal_codes(lengths: ReadOnly[Bytes], starts: Int64s, codes: Int64s) -> int:
    """Returns the share of 2^16 that they take. `starts` is zeros, one for each length."""
    for length in lengths:
        starts[length] += 1
    end = starts[0] = 0
    for length in range(1, MAX_BITS + 2):
        starts[length], end = end, end + (starts[length] << MAX_BITS + 1 - length)
    for symbol in range(len(lengths)):
        start = starts[lengths[symbol]]
        codes[symbol] = _REVERSED_BYTES[start & 0xFF] << 8 | _REVERSED_BYTES[start >> 8 & 0xFF]
        if 0 < lengths[symbol] <= MAX_BITS + 1:
            starts[lengths[symbol]] += 1 << MAX_BITS + 1 - int64(lengths[symbol])
    return end
