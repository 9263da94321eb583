"""Assigning grains to a family's members. Two grains of one member merge if they touch, so those are kept far apart."""

import heapq

import numpy as np

_MOST_LOOKED_AT = 256
_REPAIRS_FOR_EACH_GRAIN, _LEAST_REPAIRS, _MOST_REPAIRS = 20, 20_000, 400_000


def deal(
    seeds: np.ndarray, periods: np.ndarray, neighbours: list[list[int]], members: int, chance: np.random.Generator
) -> np.ndarray:
    """Each grain takes, of the members that fewest of its neighbours have, the one whose nearest grain is furthest."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    tree, looked_at = KDTree(seeds, boxsize=periods), min(len(seeds), 3 * members, _MOST_LOOKED_AT)
    owners, dealt = np.full(len(seeds), members), np.zeros(members)  # the one past the last stands for none
    for grain in _most_crowded_first(neighbours):
        distances, near = tree.query(seeds[grain], looked_at)
        nearest = np.full(members + 1, np.inf)
        np.minimum.at(nearest, owners[near], distances)
        clashes = np.bincount(owners[neighbours[grain]], minlength=members + 1)
        owners[grain] = np.lexsort([dealt, -nearest[:-1], clashes[:-1]])[0]
        dealt[owners[grain]] += 1
    return np.array(_repaired(owners.tolist(), neighbours, members, chance))


def _most_crowded_first(neighbours: list[list[int]]) -> list[int]:
    """Matula and Beck's order, in which each grain has few neighbours before it."""
    left = dict(enumerate(map(len, neighbours)))
    queue, order = sorted((count, grain) for grain, count in left.items()), []
    while left:
        count, grain = heapq.heappop(queue)
        if left.get(grain) == count:
            del left[grain]
            order.append(grain)
            for other in filter(left.__contains__, neighbours[grain]):
                left[other] -= 1
                heapq.heappush(queue, (left[other], other))
    return order[::-1]


def _repaired(owners: list[int], neighbours: list[list[int]], members: int, chance: np.random.Generator) -> list[int]:
    """With few members some neighbours clash. Such a grain moves to one of its best members, again and again."""
    clashing = [grain for grain, others in enumerate(neighbours) if any(owners[grain] == owners[i] for i in others)]
    tries = min(max(_REPAIRS_FOR_EACH_GRAIN * len(owners), _LEAST_REPAIRS), _MOST_REPAIRS) if clashing else 0
    for first, second in chance.random((tries * (members > 1), 2)).tolist():
        if not clashing:
            break
        place = int(first * len(clashing))
        grain, clashing[place] = clashing[place], clashing[-1]
        clashing.pop()
        around = [owners[other] for other in neighbours[grain]]
        if owners[grain] in around:
            counts = [around.count(member) for member in range(members)]
            best = [member for member, count in enumerate(counts) if count == min(counts)]
            owners[grain] = best[int(second * len(best))]
            if others := [other for other in neighbours[grain] if owners[other] == owners[grain]]:
                clashing += [grain, *others]
    return owners
