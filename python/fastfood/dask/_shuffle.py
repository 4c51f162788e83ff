"""Deals partitions into random blocks, so that data sorted by class trains as well as any."""

import math
from dataclasses import replace

import numpy as np

from fastfood._data.batch import Batch, join

from ._graph import Graph, Key

# A block draws its rows from this many partitions, spread evenly through the data. That mixes
# sorted data, while the number of tasks stays linear in the partitions.
_MIXED_PARTITIONS = 32
_PARTITIONS_PER_BLOCK = 4


def deal(
    graph: Graph, batches: list[Key], lengths: list[int], seed: int, n_shards: int
) -> list[Key]:
    """Deal the batches' rows into random blocks. Block i belongs to shard i % n_shards."""
    n_groups = math.ceil(len(batches) / _MIXED_PARTITIONS)
    n_blocks = math.ceil(len(batches) / _PARTITIONS_PER_BLOCK / n_shards) * n_shards
    n_shares = math.ceil(n_blocks / n_groups)
    blocks: list[Key] = []
    for group in range(n_groups):
        dealt, offset = [], 0
        for index in range(group, len(batches), n_groups):
            dealt.append(
                graph.add(
                    _split, batches[index], n_shares=n_shares, offset=offset, seed=(seed, index)
                )
            )
            offset += lengths[index]
        for share in range(n_shares):
            pieces = [graph.add(_piece, shares, share=share) for shares in dealt]
            blocks.append(
                graph.add(_join, *pieces, shard=len(blocks) % n_shards, number=len(blocks))
            )
    return blocks


def _split(batch: Batch, n_shares: int, offset: int, seed: tuple[int, int]) -> list[Batch]:
    order = np.random.default_rng(seed).permutation(batch.rows.n_rows)
    shares = (np.sort(order[(share - offset) % n_shares :: n_shares]) for share in range(n_shares))
    return list(map(batch.take, shares))


def _piece(shares: list[Batch], share: int) -> Batch:
    return shares[share]


def _join(*pieces: Batch, number: int) -> Batch:
    return replace(join(*pieces), first_row=number)
