"""Solve a case file by the method of lines, with dense matrices and SciPy's Radau. It shares no code with prsav.

`python tests/independent_solver.py` solves the cases in literature/ that have changed, and stores their answers.
Delete the stored file to solve them all again.

The Nyquist modes of an even periodic axis are held still, so a case must be resolved well enough not to need them.
"""

import hashlib
import re
import tomllib
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy
from scipy.integrate import solve_ivp

FOLDER = Path(__file__).with_name("literature")
CASES = {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
STORED = FOLDER / "answers.npz"

_FUNCTIONS = ("sin", "cos", "tanh", "cosh", "atan", "exp", "log", "sqrt", "pi")
_NUMERIC = {name: getattr(np, name) for name in _FUNCTIONS} | {"where": np.where}
_SYMBOLIC = {name: getattr(sympy, name) for name in _FUNCTIONS} | {
    "max": lambda a, b: sympy.Piecewise((a, a > b), (b, True)),
    "min": lambda a, b: sympy.Piecewise((a, a < b), (b, True)),
    "abs": lambda a: sympy.Piecewise((a, a > 0), (-a, True)),
    "xlogx": lambda u, cut: sympy.Piecewise(
        (u * sympy.log(u), u >= cut), (u**2 / (2 * cut) + u * np.log(cut) - cut / 2, True)
    ),
}


def _read(formula, names):
    """The formulas are the tests' own, so Python may read them."""
    return eval(f"({formula})", dict(names))


def _written_out(tables, definitions):
    """The tables, with each definition's text in the place of its name."""
    if isinstance(tables, dict):
        return {key: each if key == "dynamics" else _written_out(each, definitions) for key, each in tables.items()}
    if isinstance(tables, list):
        return [_written_out(each, definitions) for each in tables]
    if isinstance(tables, str):
        for name in reversed(definitions):
            tables = re.sub(rf"\b{name}\b", f"({definitions[name]})", tables)
    return tables


class Answer(NamedTuple):
    """The end of a run, with the scales by which to judge an error in it."""

    fields: np.ndarray  # indexed [field, x, y]
    field_scales: np.ndarray  # each field's spread at the end, or its change since the start if that is more
    energy: float
    energy_scale: float  # the range that the energy covered

    def errors(self, fields, energy):
        """The largest error in any field, and the error in the energy."""
        misses = np.abs(fields - self.fields).reshape(len(self.fields), -1).max(axis=1)
        return float((misses / self.field_scales).max()), float(abs(energy - self.energy) / self.energy_scale)


class Axis:
    """Points, orthonormal real modes in columns, and the matrix of the first derivative."""

    def __init__(self, count, length, origin, periodic):
        index = np.arange(count)
        x = (index + (0 if periodic else 0.5)) * length / count
        self.points = origin + x
        self.k = (2 * ((index + 1) // 2) if periodic else index) * np.pi / length
        self.moves = ~(periodic & (index == count - 1) & (count % 2 == 0))
        sines = periodic & (index % 2 == 0) & (index > 0)
        phase = np.outer(x, self.k) - sines * np.pi / 2
        norms = np.linalg.norm(np.cos(phase), axis=0)
        self.modes = np.cos(phase) / norms
        self.slope = (-self.k * self.moves * np.sin(phase) / norms) @ self.modes.T


class Space:
    """Fields are flat arrays here, so that every operator is one matrix."""

    def __init__(self, grid, names):
        self.shape = grid["shape"]

        def by_axis(key, default=None):
            value = grid.get(key, default)
            return value if isinstance(value, list) else [value] * len(self.shape)

        def flat(arrays):
            return [each.ravel() for each in np.meshgrid(*arrays, indexing="ij")]

        sizes, origins = ([_read(each, names) for each in by_axis(key, 0)] for key in ("size", "origin"))
        periodic = [{"periodic": True, "no-flux": False}[each] for each in by_axis("boundary", "periodic")]
        axes = [Axis(*each) for each in zip(self.shape, sizes, origins, periodic, strict=True)]
        self.count = int(np.prod(self.shape))
        self.cell = np.prod(sizes) / self.count
        self.points = dict(zip("xyz", flat(axis.points for axis in axes), strict=False))
        self.k = dict(zip(("kx", "ky", "kz"), flat(axis.k for axis in axes), strict=False))
        self.k2 = sum(k**2 for k in self.k.values())
        self.moves = np.all(flat(axis.moves for axis in axes), axis=0)
        self.modes = reduce(np.kron, [axis.modes for axis in axes])
        self.operators = {"lap": self.matrix(-self.k2)}
        for name, along in zip(self.points, axes, strict=True):
            factors = [axis.slope if axis is along else np.eye(len(axis.k)) for axis in axes]
            self.operators[f"d{name}"] = reduce(np.kron, factors)

    def matrix(self, symbol):
        return (self.modes * symbol) @ self.modes.T

    def symbol(self, formula, names):
        """A symbol that is even in each wavenumber. The mean gets its limit at k = 0, or 0 if there is none."""

        def at(k):
            return _read(formula, names | k | {"k2": sum(each**2 for each in k.values())}) + 0 * k["kx"]

        with np.errstate(all="ignore"):
            values = at(self.k)
        if not np.isfinite(values[0]):
            # Two wavevectors near 0, of different lengths and directions.
            probes = {name: k.max() * np.array([1e-8, 1e-9 / 2**i]) for i, (name, k) in enumerate(self.k.items())}
            near, nearer = at(probes)
            values[0] = nearer if np.isclose(near, nearer, rtol=1e-4, atol=0) else 0
        return values


class Formula:
    """f(q) at each point, where each q is a field or a matrix times a function g of the fields."""

    def __init__(self, formula, fields, space, parameters):
        self._space = space
        u, coordinates = ([sympy.Symbol(name, real=True) for name in names] for names in (fields, [*space.points, "t"]))
        slots = {(None, each): each for each in u}

        def operator(name):
            return lambda g: slots.setdefault((name, g), sympy.Symbol(f"slot{len(slots)}", real=True))

        names = _SYMBOLIC | parameters | {each.name: each for each in u + coordinates}
        names |= {name: operator(name) for name in space.operators}
        names["grad2"] = lambda g: sum(operator(f"d{axis}")(g) ** 2 for axis in space.points)
        names["grad"] = lambda g: sympy.Matrix([operator(f"d{axis}")(g) for axis in space.points])
        names["dot"] = lambda a, b: a.dot(b)
        f = sympy.sympify(_read(formula, names))
        q, g = list(slots.values()), [each for _, each in slots]
        self._matrices = [space.operators.get(name, np.eye(space.count)) for name, _ in slots]

        def function(arguments, formulas):
            formulas = np.array(formulas, dtype=object)
            compiled = sympy.lambdify(arguments + coordinates, list(formulas.flat), "numpy", docstring_limit=0)

            def evaluate(values, t=0):
                result = np.empty((formulas.size, space.count))
                for row, value in zip(result, compiled(*values, *space.points.values(), t), strict=True):
                    row[:] = value
                return result.reshape(*formulas.shape, -1)

            return evaluate

        self._f = function(q, [f])
        self._df = function(q, [f.diff(i) for i in q])
        self._ddf = function(q, [[f.diff(i).diff(j) for j in q] for i in q])
        self._g = function(u, g)
        self._dg = function(u, [[each.diff(a) for a in u] for each in g])
        self._ddg = function(u, [[[each.diff(a, b) for b in u] for a in u] for each in g])

    def _slots(self, u):
        return [matrix @ g for matrix, g in zip(self._matrices, self._g(u), strict=True)]

    def at(self, t, u):
        return self._f(self._slots(u), t)[0]

    def derivative(self, t, u):
        """Indexed [point, field, point]."""
        parts = zip(self._df(self._slots(u), t), self._matrices, self._dg(u), strict=True)
        return sum((df[:, None] * matrix)[:, None] * dg for df, matrix, dg in parts)


class Integral(Formula):
    """The sum of a formula over the grid."""

    def _adjoints(self, q):
        return np.array([df @ matrix for matrix, df in zip(self._matrices, self._df(q), strict=True)])

    def value(self, u):
        return self._f(self._slots(u)).sum() * self._space.cell

    def variation(self, u):
        return np.einsum("jan,jn->an", self._dg(u), self._adjoints(self._slots(u)))

    def hessian(self, u):
        """The derivative of the variation, indexed [field, point, field, point]."""
        q, dg, points = self._slots(u), self._dg(u), np.arange(self._space.count)
        result = np.zeros(u.shape * 2)
        result[:, points, :, points] = np.einsum("jabn,jn->nab", self._ddg(u), self._adjoints(q))
        ddf, used = self._ddf(q), np.argwhere(dg.any(axis=2))
        for i, a in used:
            for j, b in used:
                if ddf[i, j].any():
                    left, right = self._matrices[i] * dg[i, a], self._matrices[j] * dg[j, b]
                    result[a, :, b] += (left.T * ddf[i, j]) @ right
        return result


class VaryingMobility:
    """Each entry M of the matrix adds Σ Dᵀ M D μ to G μ. D is each first derivative, or 1 if nothing is conserved."""

    def __init__(self, fields, space, parameters):
        self._moving, entries = space.matrix(space.moves), {}
        for a, table in enumerate(fields.values()):
            if self.varies(table, fields):
                row = table["mobility"]
                for name, formula in row.items() if isinstance(row, dict) else [(list(fields)[a], row)]:
                    b = list(fields).index(name)
                    entries[a, b] = entries[b, a] = Formula(formula, fields, space, parameters)
        self._entries = entries
        slopes = [space.operators[f"d{axis}"] for axis in space.points]
        self._conserved = [table["dynamics"] == "conserved" for table in fields.values()]
        self._operators = [slopes if conserved else [np.eye(space.count)] for conserved in self._conserved]

    @staticmethod
    def varies(table, fields):
        mobility = table.get("mobility", 1)
        return isinstance(mobility, dict) or bool({*fields, *"xyzt"} & set(re.findall(r"\w+", str(mobility))))

    def _terms(self, mu):
        for (a, b), entry in self._entries.items():
            for d in self._operators[a]:
                # A large mean would add only rounding to the gradient.
                yield a, b, entry, d, d @ (mu[b] - self._conserved[b] * mu[b].mean())

    def flow(self, t, u, mu):
        result = np.zeros(u.shape)
        for a, _, entry, d, force in self._terms(mu):
            result[a] += self._moving @ (d.T @ (entry.at(t, u) * force))
        return result

    def jacobian(self, t, u, mu, hessian):
        result = np.zeros((*u.shape, u.size))
        for a, b, entry, d, force in self._terms(mu):
            flux = entry.at(t, u)[:, None] * (d @ hessian[b].reshape(-1, u.size))
            flux += force[:, None] * entry.derivative(t, u).reshape(-1, u.size)
            result[a] += self._moving @ d.T @ flux
        return result.reshape(u.size, u.size)


class Flow:
    """The ordinary differential equations of a case, given as its TOML tables."""

    def __init__(self, case):
        definitions, parameters = case["model"].get("definitions", {}), {}
        model, initial = (_written_out(case[key], definitions) for key in ("model", "initial"))
        for name, formula in model.get("parameters", {}).items():
            parameters[name] = float(_read(formula, _NUMERIC | parameters))
        names, fields = _NUMERIC | parameters, model["fields"]
        self.space = space = Space(case["grid"], names)
        self.end = _read(case["time"]["end"], names)
        self._names = names | space.points
        self.start = np.array([_read(initial[name], self._names) + np.zeros(space.count) for name in fields])

        densities = model["energy"] if isinstance(model["energy"], list) else [model["energy"]]
        self._bulk = Integral("+".join(f"({each})" for each in densities), fields, space, parameters)
        self._penalties = []
        for penalty in model.get("penalties", []):
            integral = Integral(penalty["density"], fields, space, parameters)
            target = _read(penalty.get("target", integral.value(self.start)), names)
            self._penalties.append((integral, _read(penalty["weight"], names), target))

        dynamics = {"conserved": space.k2 * space.moves, "nonconserved": space.moves}
        tables = fields.values()
        self._varying = VaryingMobility(fields, space, parameters)
        symbols = [0 if VaryingMobility.varies(each, fields) else each.get("mobility", 1) for each in tables]
        self._g = np.array([space.symbol(each, names) for each in symbols])
        self._g *= [dynamics[each["dynamics"]] for each in tables]
        self._linear = np.array([space.symbol(each.get("linear", 0), names) for each in tables])
        self._sources = [compile(f"({each.get('source', 0)})", "source", "eval") for each in tables]

    def source(self, t):
        names = self._names | {"t": t}
        return np.array([eval(each, names) + np.zeros(self.space.count) for each in self._sources])

    def energy(self, u):
        quadratic = (self._linear * (u @ self.space.modes) ** 2).sum() * self.space.cell / 2
        misses = sum(weight / 2 * (each.value(u) - target) ** 2 for each, weight, target in self._penalties)
        return self._bulk.value(u) + quadratic + misses

    def _potential_modes(self, u):
        mu, modes = self._bulk.variation(u), self.space.modes
        for each, weight, target in self._penalties:
            mu += weight * (each.value(u) - target) * each.variation(u)
        return mu @ modes + self._linear * (u @ modes)

    def rate(self, t, state):
        u, modes = state.reshape(self.start.shape), self.space.modes
        mu = self._potential_modes(u)
        # Symbols act mode by mode: as one matrix, their rounding would leak into the slow modes.
        return (self.source(t) - (self._g * mu) @ modes.T - self._varying.flow(t, u, mu @ modes.T)).ravel()

    def jacobian(self, t, state):
        u = state.reshape(self.start.shape)
        hessian = self._bulk.hessian(u)
        for each, weight, target in self._penalties:
            variation = each.variation(u)
            hessian += weight * (each.value(u) - target) * each.hessian(u)
            hessian += weight * self.space.cell * np.multiply.outer(variation, variation)
        for a, linear in enumerate(self._linear):
            hessian[a, :, a] += self.space.matrix(linear)
        blocks = zip(self._g, hessian, strict=True)
        constant = np.vstack([self.space.matrix(g) @ block.reshape(self.space.count, -1) for g, block in blocks])
        return -constant - self._varying.jacobian(t, u, self._potential_modes(u) @ self.space.modes.T, hessian)

    def _breaks(self):
        """Times between which the sources change little, so that no step can stride over a pulse."""
        if not any("t" in each.co_names for each in self._sources):
            return [0, self.end]
        times = np.linspace(0, self.end, 10001)
        change = np.abs(np.diff([self.source(t) for t in times], axis=0)).max(axis=(1, 2))
        marks = np.flatnonzero(np.diff(np.floor(20 * change.cumsum() / change.sum()), prepend=0))
        return np.unique([0, *times[marks], *times[marks + 1], self.end])

    def _path(self, rtol, sizes):
        states, atol = [self.start.ravel()], np.repeat(rtol * sizes, self.space.count)
        for span in pairwise(self._breaks()):
            # A trial step may leave a logarithm's domain. Radau then shortens it.
            with np.errstate(all="ignore"):
                found = solve_ivp(self.rate, span, states[-1], "Radau", jac=self.jacobian, rtol=rtol, atol=atol)
            assert found.success, found.message
            states.extend(found.y.T[1:])
        return np.reshape(states, (-1, *self.start.shape))

    def solve(self, rtol):
        sizes = np.abs(self.start).max(axis=1)
        if not sizes.all():
            # A field that starts at 0 shows its size only in a rough run.
            sizes = np.abs(self._path(1e-4, np.where(sizes, sizes, 1e-9))).max(axis=(0, 2))
        path = self._path(rtol, sizes)
        energies = [self.energy(u) for u in path]
        scales = np.maximum(np.ptp(path[-1], axis=1), np.abs(path[-1] - self.start).max(axis=1))
        return Answer(path[-1].reshape(-1, *self.space.shape), scales, energies[-1], np.ptp(energies))


def tables(name):
    return tomllib.loads(CASES[name].read_text(encoding="utf-8"))


def digest(name):
    """It changes with the case's values, but not with its comments."""
    return hashlib.sha256(repr(tables(name)).encode()).hexdigest()[:16]


def stored_answer(name):
    """None if the case has changed since its answer was stored."""
    key = f"{name}-{digest(name)}"
    with np.load(STORED) as stored:
        if key not in stored:
            return None
        values = stored[key]
    case = tables(name)
    count = len(case["model"]["fields"])
    fields = values[2 + count :].reshape(count, *case["grid"]["shape"])
    return Answer(fields, values[2 : 2 + count], *values[:2])


def checked_answer(name):
    """Refuse a case that is ill conditioned or poorly resolved: it could not tell a right solver from a wrong one."""
    flow = Flow(tables(name))
    answer, rough = flow.solve(1e-9), flow.solve(1e-6)
    drift = max(answer.errors(rough.fields, rough.energy))
    space = flow.space
    finest = np.any([k > 0.9 * k.max() for k in space.k.values()], axis=0)
    tails = np.abs(answer.fields.reshape(-1, space.count) @ space.matrix(finest)).max(axis=1)
    tail = (tails / answer.field_scales).max()
    print(f"{name}: the two tolerances differ by {drift:.0e}, and the finest modes hold {tail:.0e}", flush=True)
    assert drift < 2e-5 and tail < 1e-4, name
    return answer


def main():
    arrays = {}
    for name in CASES:
        answer = (STORED.exists() and stored_answer(name)) or checked_answer(name)
        values = [answer.energy, answer.energy_scale, *answer.field_scales, *answer.fields.flat]
        arrays[f"{name}-{digest(name)}"] = values
    np.savez_compressed(STORED, **arrays)


if __name__ == "__main__":
    main()
