"""The other engine: mpi4py-fft's PFFT on FFTW, for periodic grids."""

from functools import partial
from typing import Any

import numpy as np

from prsav.errors import InputError
from prsav.parallel import Team
from prsav.space.layout import Layout
from prsav.space.memory import PaddedArray
from prsav.space.plan import KERNELS, TRANSFORMS, Plan
from prsav.space.transform import Derivatives, Transform


class FftwTransform(Transform):
    """PFFT transforms whole arrays, so the inner parts only stage the slabs."""

    def __init__(self, team: Team, layout: Layout, slots: int, threads: int) -> None:
        try:
            from mpi4py_fft import PFFT
            from mpi4py_fft.libfft import FFT
            from mpi4py_fft.pencil import Subcomm
        except (ImportError, RuntimeError):
            raise InputError(
                "grid.fft = 'fftw' needs mpi4py-fft: run 'pip install \".[mpi]\"' in prsav's source folder, "
                "or use the default, 'ducc'."
            ) from None
        shape = layout.grid.shape[::-1]
        self._fft: Any
        if len(shape) == 1:  # PFFT has no 1-D, but the serial transform under it has
            self._fft = FFT(shape, threads=threads)
        else:
            self._fft = PFFT(Subcomm(team.comm, layout.process_grid, reorder=False), shape, threads=threads)
        self._values = np.zeros((slots, *self._fft.forward.input_array.shape))
        spectra = np.zeros((slots, *self._fft.forward.output_array.shape), complex)
        self.spectra = PaddedArray(spectra, spectra)

    def forward_inner(self, slot: int, derivative: int | None, slab: slice, values: np.ndarray) -> Plan:
        return [(KERNELS, partial(np.copyto, self._values[slot, slab], values))]

    def inverse_inner(self, slot: int, derivative: int | None, slab: slice, values: np.ndarray) -> Plan:
        return [(KERNELS, partial(np.copyto, values, self._values[slot, slab]))]

    def forward_outer(self, derivatives: Derivatives) -> Plan:
        return self._each(self._fft.forward, self._values, self.spectra.values, len(derivatives))

    def inverse_outer(self, derivatives: Derivatives) -> Plan:
        return self._each(self._fft.backward, self.spectra.values, self._values, len(derivatives))

    @staticmethod
    def _each(transform: Any, sources: np.ndarray, targets: np.ndarray, count: int) -> Plan:
        return [(TRANSFORMS, partial(transform, sources[i], targets[i], normalize=False)) for i in range(count)]

    def close(self) -> None:
        if hasattr(self._fft, "destroy"):
            self._fft.destroy()
