"""Run the paper's experiments, draw their figures and print their numbers, on one process or under mpirun.

Run the same command again to go on after a stop. Finished runs are kept, and only drawn again.
"""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from prsav import InputError, PrsavError, PrsavWarning
from prsav.errors import suggestion
from prsav.parallel import Team
from prsav.simulation.result import STOPPED_EARLY

from . import coarsening, comparison, crystals, diblock, refinement, stars
from .jobs import Experiment, Stopped
from .page import Page

EXPERIMENTS = {
    experiment.name: experiment
    for module in (refinement, comparison, stars, coarsening, crystals, diblock)
    for experiment in module.EXPERIMENTS
}


class Driver:
    """Collective. Rank 0 alone speaks and draws."""

    def __init__(self, team: Team, out: Path, tiny: bool, overwrite: bool) -> None:
        self._team, self._out, self._tiny, self._overwrite = team, out, tiny, overwrite
        self._outcomes: dict[str, Any] = {}

    def perform(self, experiment: Experiment) -> None:
        outcomes = {}
        for key, job in experiment.jobs.items():
            name = f"{job.case}/{job.label}"
            if name not in self._outcomes:
                self.say(f"Running {name}")
                self._outcomes[name] = job.complete(self._out, self._tiny, self._overwrite)
            outcomes[key] = self._outcomes[name]

        def report() -> str:
            page = Page(self._out / "figures", experiment.name)
            experiment.report(outcomes, page)
            return page.finish()

        self.say("\n" + self._team.on_root(report))

    def say(self, text: str, *, error: bool = False) -> None:
        if self._team.is_root:
            print(text, file=sys.stderr if error else sys.stdout, flush=True)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m examples.paper", description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"by default all: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--out", type=Path, help="the output folder (default: runs/paper, or runs/paper-tiny)")
    parser.add_argument("--tiny", action="store_true", help="a few steps on 24² points, to try the machinery")
    parser.add_argument("--overwrite", action="store_true", help="start the chosen experiments' runs afresh")
    return parser.parse_args(arguments)


def _choose(words: Sequence[str]) -> list[Experiment]:
    names = " ".join(words).replace(",", " ").split() or list(EXPERIMENTS)
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"there is no experiment {name!r}; {suggestion(name, EXPERIMENTS)}")
    return [EXPERIMENTS[name] for name in dict.fromkeys(names)]


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns an exit status like that of `prsav run`."""
    options, team = _parse(arguments), Team()
    out = options.out or Path("runs", "paper-tiny" if options.tiny else "paper")
    driver = Driver(team, out, options.tiny, options.overwrite)
    with warnings.catch_warnings():
        # Some steps are too long on purpose, and a tiny grid resolves nothing.
        warnings.simplefilter("ignore" if options.tiny else "always", PrsavWarning)
        warnings.showwarning = lambda message, *_, **__: driver.say(f"  warning: {message}")
        try:
            for experiment in _choose(options.experiments):
                driver.perform(experiment)
            driver.say(f"The figures and numbers are in {out / 'figures'}.")
            status = 0
        except (Stopped, KeyboardInterrupt) as stop:
            driver.say(f"{str(stop) or 'Interrupted'}. Run the same command, without --overwrite, to go on.")
            status = STOPPED_EARLY
        except PrsavError as error:
            driver.say(f"error: {error}", error=True)
            status = error.exit_status
    return status


if __name__ == "__main__":
    sys.exit(main())
