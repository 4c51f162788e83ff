"""Deals partitions into random blocks, so that data sorted by class trains as well as any."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._learning.parts import Part, join
from ._graph import Graph, Key

# A block draws its rows from this many partitions, spread evenly through the data. That mixes
# sorted data, while the number of tasks stays linear in the partitions.
_MIXED_PARTITIONS = 32
_PARTITIONS_PER_BLOCK = 4


def deal(graph: Graph, parts: list[Key], lengths: list[int], seed: int, n_shards: int) -> list[Key]:
    """Deal the parts' rows into random blocks. Block i belongs to shard i % n_shards."""
    n_groups = math.ceil(len(parts) / _MIXED_PARTITIONS)
    n_blocks = math.ceil(len(parts) / _PARTITIONS_PER_BLOCK / n_shards) * n_shards
    n_shares = math.ceil(n_blocks / n_groups)
    blocks: list[Key] = []
    for group in range(n_groups):
        dealt, offset = [], 0
        for index in range(group, len(parts), n_groups):
            dealt.append(
                graph.add(
                    _split, parts[index], n_shares=n_shares, offset=offset, seed=(seed, index)
                )
            )
            offset += lengths[index]
        for share in range(n_shares):
            pieces = [graph.add(_piece, shares, share=share) for shares in dealt]
            blocks.append(
                graph.add(_join, *pieces, shard=len(blocks) % n_shards, place=len(blocks))
            )
    return blocks


def _split(part: Part, n_shares: int, offset: int, seed: tuple[int, int]) -> list[Part]:
    order = np.random.default_rng(seed).permutation(part.rows.n_rows)
    shares = (np.sort(order[(share - offset) % n_shares :: n_shares]) for share in range(n_shares))
    return list(map(part.take, shares))


def _piece(shares: list[Part], share: int) -> Part:
    return shares[share]


def _join(*pieces: Part, place: int) -> Part:
    return replace(join(*pieces), first_row=place)
