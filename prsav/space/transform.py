"""What a transform engine provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from prsav.space.memory import PaddedArray
from prsav.space.plan import Plan

#: For each array, the axis (0 is x) along which it is a first derivative, or None. Between no-flux walls
#: such an array is a sine series on that axis.
Derivatives = Sequence[int | None]


class Transform(ABC):
    """Unscaled transforms of several arrays at once, as plans.

    Each direction comes in two parts. The inner part needs only one slab of the first axis, so that a caller
    can finish an inverse, work on the slab and start a forward transform while the slab is in cache. The outer
    part does the rest, transposes included, on the first len(derivatives) slots. An inner part may talk to other
    ranks too, so a caller takes every slab in order, and the same slots in each.
    """

    #: The coefficients, by slot: the output of a forward transform and the input of an inverse, which spoils it.
    spectra: PaddedArray

    @abstractmethod
    def forward_inner(self, slot: int, derivative: int | None, slab: slice, values: np.ndarray) -> Plan: ...

    @abstractmethod
    def forward_outer(self, derivatives: Derivatives) -> Plan: ...

    @abstractmethod
    def inverse_outer(self, derivatives: Derivatives) -> Plan: ...

    @abstractmethod
    def inverse_inner(self, slot: int, derivative: int | None, slab: slice, values: np.ndarray) -> Plan: ...

    @abstractmethod
    def close(self) -> None:
        """Free the MPI objects, which nothing else does."""
