"""The other engine: mpi4py-fft's PFFT on FFTW, for periodic grids."""

import sys
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import SimpleNamespace
from typing import Any

import numpy as np

from prsav.settings import fault_in
from prsav.space.grid import Grid
from prsav.space.memory import PaddedArray
from prsav.space.pencils import Pencils
from prsav.space.plan import KERNELS, TRANSFORMS, Plan
from prsav.space.transform import Derivatives, Transform


@cache
def _serial_library() -> Any:
    """The transforms under PFFT. They need no MPI, but their package imports mpi4py, which would start it.

    So they are imported apart, with stand-ins that are then taken away. A script can still import either package.
    """
    package = find_spec("mpi4py_fft")
    if package is None or "mpi4py.MPI" in sys.modules:
        return import_module("mpi4py_fft.libfft")
    modules: dict[str, Any] = sys.modules
    before = {name: modules[name] for name in list(modules) if name.startswith("mpi4py")}
    modules.update(mpi4py_fft=module_from_spec(package), mpi4py=SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=None)))
    try:
        return import_module("mpi4py_fft.libfft")
    finally:
        for name in [name for name in modules if name.startswith("mpi4py")]:
            del modules[name]
        modules.update(before)


class FftwTransform(Transform):
    """PFFT transforms whole arrays, so the inner parts only stage the slabs."""

    def __init__(self, grid: Grid, pencils: Pencils, slots: int, threads: int) -> None:
        try:
            library = _serial_library() if pencils.subcomm is None else import_module("mpi4py_fft")
        except (ImportError, RuntimeError):
            raise fault_in(
                "grid.fft",
                "'fftw' needs mpi4py-fft: run 'pip install \".[mpi]\"' in prsav's source folder, "
                "or use the default, 'ducc'.",
            ) from None
        if pencils.subcomm is None:
            self._fft = library.FFT(grid.shape[::-1], threads=threads)
        else:
            self._fft = library.PFFT(pencils.subcomm, grid.shape[::-1], threads=threads)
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
        # Not PFFT's own `destroy`, which would also free the communicators that the pencils have lent it.
        for transfer in getattr(self._fft, "transfer", ()):
            transfer.destroy()
