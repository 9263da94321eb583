"""Warnings that a stable run may still be inaccurate. Each is given once."""

import math
import warnings

import numpy as np

from prsav.errors import PrsavWarning
from prsav.expressions.variables import TIME
from prsav.models.anisotropy import ill_posed_directions
from prsav.schemes import Integrator, Report
from prsav.space import pieces
from prsav.space.modes import axis_modes
from prsav.space.space import along

#: The most that q may differ from Q, relative to Q.
GAP_LIMIT = 0.005
#: The most of a field's standard deviation that may lie in the top quarter of any axis's wavenumbers.
TAIL_LIMIT = 0.01
#: The largest lag that a fixed step may cause, relative to the field's scale.
LAG_LIMIT = 0.03
#: The most of its range by which an initial field may change as its Nyquist modes are removed.
START_LIMIT = 0.02
_TAIL_STARTS = 0.75
# White noise has at least 0.5 of its standard deviation in the top quarter of the wavenumbers.
_TAIL_OF_NOISE = 0.3
_LARGEST_C = 1e11
_LONGEST_WAIT = 256
# Ringing that lasts no longer than this is harmless.
_RINGING_STEPS = 64
_INERTIA_WAIT = 4


class Watchdog:
    """Collective. Rank 0 alone gives the warnings."""

    def __init__(self, integrator: Integrator) -> None:
        self._integrator, space = integrator, integrator.space
        highest = [abs(axis_modes(space.grid, axis).wavenumber).max() for axis in range(space.grid.ndim)]
        self._in_tail = [
            abs(modes.wavenumber) > _TAIL_STARTS * k for modes, k in zip(space.modes, highest, strict=True)
        ]
        self._watching_gap, self._watching_tail = True, not integrator.split.is_noisy  # noise fills every mode
        may_lag = integrator.split.source_terms.stiffness or any(map(integrator.split.may_lag, integrator.split.fields))
        self._watching_inertia = bool(may_lag) and not integrator.method.adaptive
        self._wait, self._checked = 4, integrator.report
        self._tails = self._measure_tails()
        self._was_uniform = [
            std <= 1e-12 * abs(mean) for mean, std in zip(self._checked.mean, self._checked.std, strict=True)
        ]
        self._check_c0()
        self._check_anisotropy()
        self._check_mobility()
        #: An adaptive step may pass the end of a run, but no message should name a later time.
        self.end = math.inf

    def _check_c0(self) -> None:
        method = self._integrator.method
        energies = [margin.energy for margin in self._integrator.follower.margins]
        drowns = any(c0 and 0 < energy < c0 / _LARGEST_C for c0, energy in zip(method.c0, energies, strict=True))
        if drowns and not method.adaptive and not self._integrator.split.drives.reasons:
            self._watching_gap = False
            self._warn(
                f"scheme.c0 is more than {_LARGEST_C:.0e} times this case's energy, so q is lost in its rounding, and "
                "cannot show whether the step is too long. Leave scheme.c0 out, and it will suit the case's units."
            )

    def _check_anisotropy(self) -> None:
        split, spreads, grid = self._integrator.split, self._integrator.initial_spreads, self._integrator.space.grid
        for field, normal in ill_posed_directions(split, spreads, min(grid.spacing)) if spreads else ():
            self._warn(
                f"the anisotropy of {field} is so strong that the problem is ill-posed: an interface whose normal is "
                f"near ({', '.join(f'{round(each, 1) + 0:g}' for each in normal)}) has a negative stiffness, so it "
                "breaks into zigzags as fine as the grid. Weaken the anisotropy (in 1 + e*cos(m*theta), e must be "
                f"below 1/(m**2 - 1)), or give corners an energy, by adding a term such as beta/2*lap({field})**2."
            )

    def _check_mobility(self) -> None:
        split, largest = self._integrator.split, self._integrator.follower.largest_mobilities
        may_change = (
            split.drives.reasons or split.drives_flow or any(m.has(TIME) for m in split.mobility_matrix.values())
        )
        if not may_change and all(largest.get(field) == 0 for field in split.fields):
            self._warn(
                "the mobility is zero at every point, so nothing will ever change. Correct it, or start inside the "
                "range where it is positive."
            )

    def check_start(self, field: str, given: np.ndarray, kept: np.ndarray) -> None:
        """Whether removing the Nyquist modes has changed sharp edges. Noise loses more, but is still noise."""
        change = max(abs(given[index] - kept[index]).max() for index in pieces(given.shape, 1 << 16))
        change, above, below = self._integrator.space.team.max(np.array([change, given.max(), -given.min()]))
        f = self._integrator.split.fields.index(field)
        is_noise = self._tails[f] > _TAIL_OF_NOISE * self._checked.std[f]
        if change > START_LIMIT * (above + below) + 1e-12 * abs(above) and not is_noise:
            self._warn(
                f"the initial field {field} is too sharp for this grid: this model cannot keep its finest Fourier "
                f"modes, and removing them has changed it by up to {change:.2g}. Smooth its edges, as with tanh, or "
                "raise grid.shape."
            )

    def check_dropped_modes(self, stored_std: list[float]) -> None:
        """A checkpoint of format version 1 may hold a checkerboard, which is left out as it is read."""
        integrator = self._integrator
        for field, stored, kept in zip(integrator.split.fields, stored_std, integrator.report.std, strict=True):
            if kept**2 < (1 - TAIL_LIMIT**2) * stored**2:
                self._warn(
                    f"{math.sqrt(1 - (kept / stored) ** 2):.0%} of the variation of {field} in this checkpoint was a "
                    "checkerboard, which an earlier version of prsav allowed to grow. It has been removed, but the "
                    "field may be wrong already. For the right result, start the run again."
                )

    def after_step(self, report: Report) -> None:
        if self._watching_gap and report.xi:
            self._check_gap(report)
        if self._watching_inertia and report.step % _INERTIA_WAIT == 0:
            self._check_inertia(report)
        if report.step >= self._checked.step + self._wait:
            self.check_resolution(is_last=False)

    def _check_inertia(self, report: Report) -> None:
        split, solver = self._integrator.split, self._integrator.solver
        for f, (field, scale) in enumerate(zip(split.fields, self._integrator.scales(report.std), strict=True)):
            steps = sum(each.inertia(solver.engine, field, report.dt / 2) for each in solver.routines.couplings)
            allowed = LAG_LIMIT * max(scale, abs(report.mean[f]))
            if steps > 1 and steps * report.dt * report.speed[f] > allowed:
                cause = f"the source of {field} decays so much faster in some places than in others"
            elif split.may_lag(field) and solver.engine.total(f"lag{f}") > allowed**2:
                causes = {
                    "the flow is so fast": split.drives_flow,
                    "the mobility varies so much": split.has_varying_mobility(field),
                    "the energy of a wall is so stiff": field in split.stiff_at_walls,
                }
                cause = ", or ".join(text for text, holds in causes.items() if holds)
            else:
                continue
            self._watching_inertia = False
            self._warn(
                f"at t = {report.time:.6g}, {cause} that this step lets {field} lag, and then overshoot. The field may "
                "be wrong, even if half the step gives the same. Use a much smaller time.dt, or adaptive steps."
            )
            return

    def _check_gap(self, report: Report) -> None:
        # A penalty's Q is near zero, so gaps are measured against all the variables together.
        true = [q - gap for q, gap in zip(report.q, report.q_gap, strict=True)]
        sizes, gaps = [q * q for q in true], list(report.q_gap)
        for i, margin in enumerate(self._integrator.follower.margins):
            if margin.is_outgrown(sizes[i]):
                return  # C is about to catch up with the source, and q with it
            # Most of C is left out, or a large one would hide any gap. A source brings energy that C may stand for.
            kept = (
                margin.constant if self._integrator.split.drives.reasons else min(margin.constant, 0.1 * margin.energy)
            )
            sizes[i] = max(sizes[i] - margin.constant, 0.0) + kept
            gaps[i] = gaps[i] * true[i] / math.sqrt(sizes[i]) if sizes[i] else 0.0
        gap = math.hypot(*gaps) / (math.sqrt(sum(sizes)) or math.inf)
        if gap > GAP_LIMIT:
            self._watching_gap = False
            method = self._integrator.method
            relaxed = "" if method.relaxed or self._integrator.split.reversible else f"use r{method.name}, "
            self._warn(
                f"q has left Q by {gap:.1%} at t = {report.time:.6g}: the scheme's energy has drifted from the true "
                "one, so the field may be wrong even if the "
                f"modified energy falls. To correct it, {relaxed}use a smaller time.dt, or raise scheme.gamma "
                f"(now {self._integrator.constants.gamma_as_written()})."
            )

    def check_resolution(self, is_last: bool = True) -> None:
        """Fine scales that are dying away, like those of a noisy start, are no cause for alarm.

        Nor are those of a uniform field that is only beginning to vary, as a temperature does.
        """
        integrator, report, checked = self._integrator, self._integrator.report, self._checked
        if report.step == checked.step or not self._watching_tail:
            return
        before, self._tails = self._tails, self._measure_tails()
        self._checked, self._wait = report, min(2 * self._wait, _LONGEST_WAIT)
        for f, scale in enumerate(integrator.scales(report.std)):
            tail, field = self._tails[f], integrator.split.fields[f]
            is_beginning = not is_last and self._was_uniform[f] and report.std[f] > 1.5 * checked.std[f]
            if tail <= TAIL_LIMIT * scale or is_beginning or not self._watching_tail:
                continue
            found = (
                f"at t = {min(report.time, self.end):.6g}: {tail / scale:.1%} of its variation lies in the finest modes"
            )
            moved = min(1.0, report.speed[f] * (report.time - checked.time) / scale)
            flipping = integrator.method.family == "cn" and report.speed[f] * report.dt > tail
            if flipping and report.step - checked.step >= _RINGING_STEPS and before[f] / 2 < tail < before[f]:
                self._watching_tail = False
                self._warn(
                    f"{field} is ringing {found}, which Crank-Nicolson flips at each step and hardly damps. Use "
                    "rsav-bdf2, a smaller time.dt, or adaptive steps."
                )
            elif moved > 1e-9 and tail > (1 - 0.01 * moved) * before[f] and not (flipping and tail < before[f]):
                self._watching_tail = False
                fixed = " A time.dt too large or a scheme.gamma too small does this too."
                self._warn(
                    f"the grid does not resolve {field} {found}. Raise grid.shape, or widen the interfaces."
                    + ("" if integrator.method.adaptive else fixed)
                )

    def _measure_tails(self) -> list[float]:
        integrator, space = self._integrator, self._integrator.space
        tails = np.zeros(len(integrator.split.fields))
        for index in pieces(space.spectral.shape, 1 << 12):
            weight, in_tail = np.ones(()), np.zeros((), bool)
            for axis, cut in enumerate(index[::-1]):
                weight = weight * along(axis, space.modes[axis].weight[cut])
                in_tail = in_tail | along(axis, self._in_tail[axis][cut])
            for f, field in enumerate(integrator.split.fields):
                modes = integrator.spectrum(0, field)[index]
                tails[f] += (weight * in_tail * (modes * modes.conj()).real).sum()
        return np.sqrt(space.team.sum(tails)).tolist()

    def _warn(self, message: str) -> None:
        if self._integrator.space.team.is_root:
            warnings.warn(message, PrsavWarning, stacklevel=2)
