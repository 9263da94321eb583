"""The Fourier symbols L and G on a rank's modes."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy

from prsav.errors import InputError
from prsav.expressions import Evaluator
from prsav.models import Split
from prsav.models.channels import K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models.split import Stabiliser
from prsav.space import Space, pieces
from prsav.space.space import along

_ALL_WAVENUMBERS = (K2, *WAVENUMBERS, *ODD_WAVENUMBERS)


@lru_cache(maxsize=256)
def is_inline(symbol: sympy.Expr) -> bool:
    """Whether a kernel works the symbol out as it goes. The others, slow or singular, are read from a table."""
    return bool(symbol.is_polynomial(*_ALL_WAVENUMBERS)) and all(symbol.subs(k, -k) == symbol for k in WAVENUMBERS)


class Symbols:
    """Checks that the symbols make a gradient flow, and tabulates those that need it. Collective."""

    def __init__(self, split: Split, space: Space) -> None:
        self._split, self._space = split, space
        self.tables: dict[str, np.ndarray] = {}
        #: For each field's stabiliser of lowest order, the least γ that keeps A = L + S ≥ 0.
        self.deficits: dict[Stabiliser, float] = {}
        by_order = sorted(split.stabilisers, key=lambda each: each.order)
        first = [next(each for each in by_order if each.field == field) for field in split.fields]
        with space.team.agreement():
            for f, field in enumerate(split.fields):
                self._check_mobility(f, field)
                self._check_fine_scales(field)
            deficits = np.array([self._deficit(f, each) for f, each in enumerate(first)])
        for stabiliser, deficit in zip(first, space.team.max(deficits).tolist(), strict=True):
            if deficit == np.inf:
                raise InputError(
                    f"model.fields.{stabiliser.field}: the quadratic terms are negative for a mode that no "
                    f"stabiliser reaches; add a term in {stabiliser.field} itself that bounds the energy below"
                )
            if deficit > 1e-10:
                self.deficits[stabiliser] = deficit

    def _check_mobility(self, f: int, field: str) -> None:
        key = f"model.fields.{field}.mobility"
        for _, values in self._values(f"G{f}", self._split.mobility[field], key):
            if self._split.dynamics[field] != "reversible" and values.min() < 0:
                raise InputError(f"{key}: is negative for some modes, where the energy would grow; correct it")

    def _check_fine_scales(self, field: str) -> None:
        """A stabiliser could make up for any L on one grid, but the answer would then belong to that grid."""
        split = self._split
        if split.dynamics[field] == "reversible" or any(c.order and c.field == field for c in split.channels):
            return
        linear, grid = Evaluator([split.linear[field]]), self._space.grid
        for axis, spacing in enumerate(grid.spacing):
            far = np.array([1e3, 1e6]) / spacing
            modes = {k.name: far * (other == axis) for other, k in enumerate(WAVENUMBERS)}
            fine, finer = np.broadcast_to(linear({**split.parameters, **modes, "k2": far**2})[0], 2)
            if finer <= 2 * fine < 0:
                raise InputError(
                    f"model.energy: falls without bound as {field} varies ever faster along {grid.axes[axis]}, so the "
                    "problem is ill-posed; the term with the highest derivative needs a positive coefficient"
                )

    def _deficit(self, f: int, stabiliser: Stabiliser) -> float:
        deficit, shape = 0.0, Evaluator([stabiliser.shape])
        key = f"model.fields.{stabiliser.field}.linear"
        for modes, values in self._values(f"L{f}", self._split.linear[stabiliser.field], key):
            # A reversible step turns each mode without changing its size, whatever the sign of A.
            if values.min() < 0 and self._split.dynamics[stabiliser.field] != "reversible":
                with np.errstate(all="ignore"):
                    deficit = max(deficit, np.where(values < 0, -values / shape(modes)[0], 0).max())
        return deficit

    def _values(self, name: str, symbol: sympy.Expr, key: str) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray]]:
        """The symbol, piece by piece, with the wavenumbers of each piece."""
        shape, terms, inline = (
            self._space.spectral.shape,
            Evaluator(sympy.Add.make_args(symbol)),
            is_inline(symbol),
        )
        if not inline:
            self.tables[name] = np.empty(shape)
        for index in pieces(shape):
            modes = self._wavenumbers(index)
            values = _evaluate(terms, modes)
            if not np.isfinite(values).all():
                raise InputError(f"{key}: is not finite for some wavenumber other than zero; correct it")
            if not inline:
                self._require_even(terms, modes, values, key)
                # The Nyquist mode is its own opposite, so it takes the mean of both signs.
                nyquist_flipped = {k.name: 2 * modes[f"{k}'"] - modes[k.name] for k in WAVENUMBERS if k.name in modes}
                values = self.tables[name][index] = (values + _evaluate(terms, modes | nyquist_flipped)) / 2
            yield modes, values

    def _require_even(self, terms: Evaluator, modes: dict[str, np.ndarray], values: np.ndarray, key: str) -> None:
        names = [k.name for k in WAVENUMBERS[: self._space.grid.ndim]]
        walled = [[name] for name, periodic in zip(names, self._split.periodic, strict=True) if not periodic]
        for flipped in (names, *walled):
            if not np.allclose(_evaluate(terms, modes | {name: -modes[name] for name in flipped}), values, 1e-12, 0):
                raise InputError(
                    f"{key}: must not change with the sign of ({', '.join(flipped)}), or the field would not stay "
                    "real; use k2, squares or abs()"
                )

    def _wavenumbers(self, index: tuple[slice, ...]) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {name: np.array(value) for name, value in self._split.parameters.items()}
        found["k2"] = np.zeros(())
        for axis, (modes, cut) in enumerate(zip(self._space.modes, index[::-1], strict=True)):
            found[WAVENUMBERS[axis].name] = along(axis, modes.wavenumber[cut])
            found[ODD_WAVENUMBERS[axis].name] = along(axis, modes.odd_wavenumber[cut])
            found["k2"] = found["k2"] + along(axis, modes.wavenumber[cut]) ** 2
        return found


def _evaluate(terms: Evaluator, modes: Mapping[str, np.ndarray]) -> np.ndarray:
    """A term that is singular at k = 0, like σ/k2, does not act on the mean."""
    total = np.zeros_like(modes["k2"])
    for term in terms(modes):
        total += term if np.isfinite(term).all() else np.where(np.isfinite(term) | (modes["k2"] > 0), term, 0.0)
    return total
