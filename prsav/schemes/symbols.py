"""The Fourier symbols L and G on a rank's modes."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models import Split
from prsav.models.mean_mode import value_at_zero
from prsav.models.split import Stabiliser
from prsav.settings import fault_in
from prsav.space import Space, pieces
from prsav.space.space import along

_ALL_WAVENUMBERS = (K2, *WAVENUMBERS, *ODD_WAVENUMBERS)
_ROUNDING = 1e-14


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
        #: For each stabiliser, the γ that L is worth in every mode but the mean.
        self.least_linear: dict[Stabiliser, float] = {}
        #: The least wavenumber above zero, and the greatest.
        self.lowest_wavenumber = math.pi / max(space.grid.size)
        self.highest_wavenumber = math.hypot(*(math.pi / spacing for spacing in space.grid.spacing))
        by_order = sorted(split.stabilisers, key=lambda each: each.order)
        first = [next((each for each in by_order if each.field == field), None) for field in split.fields]
        with space.team.agreement():
            extremes = []
            for f, field in enumerate(split.fields):
                mobility = self._greatest_mobility(f, field)
                self._check_fine_scales(field)
                extremes.append([mobility, *self._extremes_of_linear(f, first[f])])
        mobilities, linears, deficits, *negated_least = space.team.max(np.array(extremes)).T.tolist()
        #: For each field, the greatest |G| and |L|, and the least L but for the mean's, or 0 if that is negative.
        self.greatest_mobility, self.greatest_linear = mobilities, linears
        self._greatest_symbols = mobilities
        self.softest_linear = [max(0.0, -negated) for negated in negated_least[0]]
        for each in split.stabilisers:
            self.least_linear[each] = max(0.0, -negated_least[each.order][split.fields.index(each.field)])
        for stabiliser, deficit in zip(first, deficits, strict=True):
            if stabiliser is None:
                continue
            if deficit == np.inf:
                raise fault_in(
                    f"model.fields.{stabiliser.field}",
                    "the quadratic terms are negative for a mode, and no other term can balance them; "
                    f"add a term in {stabiliser.field} itself that bounds the energy below",
                )
            if deficit > 0:
                self.deficits[stabiliser] = deficit

    def scale_mobilities(self, factors: Mapping[str, float], added: Mapping[str, float]) -> None:
        """Give the M₀ that multiplies G, for each field whose mobility varies, and what a flow adds to G."""
        pairs = zip(self._split.fields, self._greatest_symbols, strict=True)
        self.greatest_mobility = [
            factors.get(field, 1.0) * greatest + added.get(field, 0.0) for field, greatest in pairs
        ]

    def greatest_rate(self, stabiliser: Stabiliser) -> float:
        """The most that G S can be, for γ = 1."""
        mobility = self.greatest_mobility[self._split.fields.index(stabiliser.field)]
        return mobility * self.highest_wavenumber ** (2 * stabiliser.order)

    def _greatest_mobility(self, f: int, field: str) -> float:
        key, greatest = self._split.key_of(field, "mobility"), 0.0
        for _, values, _ in self._values(f"G{f}", self._split.mobility[field], key):
            if self._split.dynamics[field] != "reversible" and values.min() < 0:
                raise fault_in(key, "is negative for some modes, where the energy would grow; correct it")
            greatest = max(greatest, abs(values).max())
        return greatest

    def _check_fine_scales(self, field: str) -> None:
        """A stabiliser could make up for any L on one grid, but the answer would then belong to that grid."""
        split, source, grid = self._split, self._split.source_terms.stiffness.get(field), self._space.grid
        if split.is_driven(field) and source and not source.varying.keys() - {1}:
            symbol, key, fault = source.decay, split.key_of(field, "source"), f"makes {field} grow without bound as it"
            remedy = "the other sign"
        elif split.moves(field) and split.dynamics[field] != "reversible" and not any(split.orders_in_energy(field)):
            symbol, key, fault = split.linear[field], "model.energy", f"falls without bound as {field}"
            remedy = "a positive coefficient"
        else:
            return
        linear = Evaluator([symbol])
        for axis, spacing in enumerate(grid.spacing):
            far = np.array([1e3, 1e6]) / spacing
            modes = {
                k.name: far * (other == axis) for ks in (WAVENUMBERS, ODD_WAVENUMBERS) for other, k in enumerate(ks)
            }
            fine, finer = np.broadcast_to(linear({**split.parameters, **modes, "k2": far**2})[0], 2)
            if finer <= 2 * fine < 0:
                raise fault_in(
                    key,
                    f"{fault} varies ever faster along {grid.axes[axis]}, so the problem is ill-posed; the term with "
                    f"the highest derivative needs {remedy}",
                )

    def _extremes_of_linear(self, f: int, stabiliser: Stabiliser | None) -> np.ndarray:
        """The greatest |L|; the stabiliser's deficit; and, but for the mean, the greatest −L, −L/k² and −L/k⁴."""
        found, field = np.array([0, 0, -np.inf, -np.inf, -np.inf]), self._split.fields[f]
        for modes, values, size in self._values(f"L{f}", self._split.linear[field], f"model.fields.{field}.linear"):
            k2, deficit = np.broadcast_to(modes["k2"], values.shape), 0.0
            with np.errstate(all="ignore"):
                # A reversible step turns each mode without changing its size, whatever the sign of A.
                if values.min() < 0 and stabiliser and self._split.dynamics[field] != "reversible":
                    shape = Evaluator([stabiliser.shape])(modes)[0]
                    deficit = np.where(values < -_ROUNDING * size, -values / shape, 0).max()
                negated = [np.max(-values / k2**order, where=k2 > 0, initial=-np.inf) for order in range(3)]
            found = np.maximum(found, [abs(values).max(), deficit, *negated])
        return found

    def _values(
        self, name: str, symbol: sympy.Expr, key: str
    ) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]]:
        """The symbol, piece by piece: the wavenumbers, its values, and the size of its terms."""
        shape, inline = self._space.spectral.shape, is_inline(symbol)
        terms = Evaluator(sympy.Add.make_args(symbol))
        if not inline:
            self.tables[name] = np.empty(shape)

        evaluate = partial(_evaluated, self._split, symbol, terms)
        for index in pieces(shape):
            modes = _wavenumbers(self._split, self._space, index)
            with np.errstate(all="ignore"):
                values, size = evaluate(modes), np.nan_to_num(sum(map(abs, terms(modes))), posinf=0.0)
                if not np.isfinite(values).all():
                    raise fault_in(key, "is not finite for some wavenumber other than zero; correct it")
                if not inline:
                    self._require_even(evaluate, modes, values, key)
                    values = self.tables[name][index] = (values + evaluate(_with_nyquist_flipped(modes))) / 2
            yield modes, values, size

    def _require_even(
        self, evaluate: Callable[..., np.ndarray], modes: dict[str, np.ndarray], values: np.ndarray, key: str
    ) -> None:
        names = [k.name for k in WAVENUMBERS[: self._space.grid.ndim]]
        walled = [[name] for name, periodic in zip(names, self._split.periodic, strict=True) if not periodic]
        for flipped in (names, *walled):
            if not np.allclose(evaluate(modes | {name: -modes[name] for name in flipped}), values, 1e-12, 0):
                raise fault_in(
                    key,
                    f"must not change with the sign of ({', '.join(flipped)}), or the field would not stay "
                    "real; use k2, squares or abs()",
                )


@np.errstate(all="ignore")
def on_modes(split: Split, space: Space, symbol: sympy.Expr) -> np.ndarray:
    """A symbol on all of this rank's modes."""
    evaluate = partial(_evaluated, split, symbol, Evaluator(sympy.Add.make_args(symbol)))
    modes = _wavenumbers(split, space, (slice(None),) * space.grid.ndim)
    return evaluate(modes) if is_inline(symbol) else (evaluate(modes) + evaluate(_with_nyquist_flipped(modes))) / 2


def _evaluated(split: Split, symbol: sympy.Expr, terms: Evaluator, modes: Mapping[str, np.ndarray]) -> np.ndarray:
    values = sum(terms(modes), np.zeros_like(modes["k2"]))
    if (singular := (modes["k2"] == 0) & ~np.isfinite(values)).any():
        values[singular] = value_at_zero(symbol, split.parameters, len(split.periodic))
    return values


def _with_nyquist_flipped(modes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The Nyquist mode is its own opposite, so it takes the mean of both signs."""
    return modes | {k.name: 2 * modes[f"{k}'"] - modes[k.name] for k in WAVENUMBERS if k.name in modes}


def _wavenumbers(split: Split, space: Space, index: tuple[slice, ...]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {name: np.array(value) for name, value in split.parameters.items()}
    found["k2"] = np.zeros(())
    for axis, (modes, cut) in enumerate(zip(space.modes, index[::-1], strict=True)):
        found[WAVENUMBERS[axis].name] = along(axis, modes.wavenumber[cut])
        found[ODD_WAVENUMBERS[axis].name] = along(axis, modes.odd_wavenumber[cut])
        found["k2"] = found["k2"] + along(axis, modes.wavenumber[cut]) ** 2
    return found
