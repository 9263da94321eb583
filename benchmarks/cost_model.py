"""What an RSAV-CN Cahn-Hilliard step costs on any number of ranks and nodes.

    computing = work · points · log₂(all points)
    copying   = move · bytes transposed + send · bytes that leave the node
    wire      = the bytes that leave a node / its link's bandwidth
    time      = computing + copying + wire − hidden + (messages + 4 log₂(ranks)) · latency

Points, bytes and messages are the fullest rank's. A transpose in n pieces hides all but 1/n of the lesser of the wire's
time and the work done meanwhile. tests/test_cost_model.py holds the counts to the solver's own.
"""

import math
from dataclasses import dataclass

import prsav
from prsav.space import Layout, overlap
from prsav.space.space import SLAB_POINTS

TRANSFORMS, REDUCTIONS = 2, 2


@dataclass(frozen=True)
class Counts:
    """For one step of the fullest rank. `moved` includes the part of a transpose that stays on the rank."""

    points: int
    messages: int
    sent: float
    moved: int
    #: What leaves the rank's node, on average over the ranks.
    crossing: float
    #: Of the first transpose: its pieces, its part of `moved`, and the share of the computing on its slabs.
    pieces: int
    moved_first: int
    on_slabs: float


def counts(shape, ranks, nodes=1):
    hosts = [rank * nodes // ranks for rank in range(ranks)]
    layout = Layout(prsav.Grid(shape, 1), ranks, hosts)
    before_transposes = zip(layout.largest_spectral_blocks, reversed(layout.process_grid[:-1]), strict=False)
    transposes = [(16 * math.prod(block), peers) for block, peers in before_transposes if peers > 1]
    pieces = _pieces(layout, hosts, *transposes[0]) if transposes else 1
    axes_before_transpose = len(shape) - 1 - max((a for a, n in enumerate(layout.process_grid) if n > 1), default=0)
    return Counts(
        points=math.prod(layout.largest_physical_block),
        messages=TRANSFORMS * sum((peers - 1) * (1 if i else pieces) for i, (_, peers) in enumerate(transposes)),
        sent=TRANSFORMS * sum(size * (peers - 1) / peers for size, peers in transposes),
        moved=TRANSFORMS * sum(size for size, _ in transposes),
        crossing=TRANSFORMS * layout.link_share * 16 * (shape[0] // 2 + 1) * math.prod(shape[1:]) / ranks,
        pieces=pieces,
        moved_first=TRANSFORMS * sum(size for size, _ in transposes[:1]),
        on_slabs=axes_before_transpose / len(shape),
    )


def _pieces(layout, hosts, size, peers):
    """Of the first transpose, whose first group of ranks stands for all."""
    if len({hosts[rank] for rank in layout.ranks_in_order[:peers]}) == 1:
        return 1
    layers, *layer = layout.largest_physical_block
    slabs = math.ceil(layers / max(1, SLAB_POINTS // math.prod(layer)))
    return max(1, min(overlap.MOST_PIECES, slabs, size // (peers * overlap.SMALLEST_MESSAGE_BYTES)))


@dataclass(frozen=True)
class Machine:
    """A core's seconds for a point's work over log₂ of the points, for moving a byte and for sending one out of its
    node. Then the seconds for a message, and the bytes a second that a node's link carries."""

    work: float
    move: float = 0
    send: float = 0
    latency: float = 0
    bandwidth: float = math.inf

    def slower(self, factor):
        """The same links, with slower cores."""
        return Machine(factor * self.work, factor * self.move, factor * self.send, self.latency, self.bandwidth)

    def step(self, shape, ranks, nodes=1):
        each = counts(shape, ranks, nodes)
        computing = self.work * each.points * math.log2(math.prod(shape))
        sending = self.send * each.crossing
        wire = each.crossing * ranks / nodes / self.bandwidth
        meanwhile = each.on_slabs * computing + self.move * each.moved_first + sending
        hidden = (1 - 1 / each.pieces) * min(wire, meanwhile)
        messages = each.messages + REDUCTIONS * 2 * math.log2(ranks)
        return computing + self.move * each.moved + sending + wire - hidden + messages * self.latency
