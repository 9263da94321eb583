"""Counting the connected domains of a mask that the ranks share. Points are joined by their faces."""

import numpy as np

from prsav.space import Block, Space


def count_domains(space: Space, mask: np.ndarray) -> tuple[int, int]:
    """The number of domains, and of points in them. Collective.

    Each rank labels its own block. The labels that meet across its faces are then joined, on rank 0.
    """
    from scipy import ndimage  # slow to import, and seldom needed

    team, labels = space.team, np.zeros(mask.shape, np.int64 if mask.size >= 2**31 else np.int32)
    found = team.collect((int(ndimage.label(mask, output=labels)), int(np.count_nonzero(mask)), space.physical))
    counts, points, blocks = zip(*found, strict=True)
    offset, links = sum(counts[: team.rank]), []
    for axis, is_periodic in enumerate(space.grid.periodic[::-1]):
        lower, upper = (labels.take(end, axis).astype(np.int64).ravel() for end in (0, -1))
        lower, upper = (np.where(face > 0, face + offset, 0) for face in (lower, upper))
        beyond = team.exchange(lower, *(_neighbour(blocks, team.rank, axis, side) for side in (-1, 1)))
        if is_periodic or space.physical.slices[axis].stop < space.physical.global_shape[axis]:
            pairs = np.column_stack([upper, beyond])[(upper > 0) & (beyond > 0)]
            links.append(np.unique(pairs, axis=0))
    gathered = team.gather(np.vstack([np.zeros((0, 2), np.int64), *links]))
    return sum(counts) - team.on_root(lambda: _mergers(np.vstack(gathered))), sum(points)


def _neighbour(blocks: tuple[Block, ...], rank: int, axis: int, side: int) -> int:
    """The rank whose block comes next along an axis, round the box if need be."""

    def across(block: Block) -> tuple[int, ...]:
        return block.start[:axis] + block.start[axis + 1 :]

    line = [other for other, block in enumerate(blocks) if across(block) == across(blocks[rank])]
    line.sort(key=lambda other: blocks[other].start[axis])
    return line[(line.index(rank) + side) % len(line)]


def _mergers(links: np.ndarray) -> int:
    """By how many the labels become fewer, when those in each pair are made one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not len(links):
        return 0
    labels, ends = np.unique(links.ravel(), return_inverse=True)
    graph = coo_array((np.ones(len(links)), (ends[::2], ends[1::2])), shape=(len(labels),) * 2)
    return len(labels) - int(connected_components(graph, directed=False, return_labels=False))
