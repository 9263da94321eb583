"""The time left is believable, or is not shown."""

import re

import numpy as np
import pytest
from launching import prsav as command
from running import simulation, write_case

import prsav
from prsav.simulation.forecast import Forecast

PACES = {
    "steady": lambda share: share,
    "coarsening": lambda share: share**3,
    "growing steps": lambda share: np.expm1(20 * share) / np.expm1(20),
    "a slow start": lambda share: np.interp(share, [0, 0.4, 1], [0, 1e-3, 1]),
}


@pytest.mark.parametrize("pace", PACES)
def test_an_adaptive_runs_forecast_is_near_the_truth_or_absent(pace):
    forecast, clocks = Forecast(end=1.0, is_adaptive=True), np.linspace(0, 100, 2500)[:-1]
    lefts = {clock: forecast.seconds_left(clock, PACES[pace](clock / 100)) for clock in clocks}
    errors = [abs(left - (100 - clock)) for clock, left in lefts.items() if left is not None]
    assert errors and all(left is None or left < 2 * (100 - clock) + 15 for clock, left in lefts.items())
    assert pace != "steady" or (len(errors) > 0.89 * len(clocks) and max(errors) < 1e-9)


def test_a_fixed_steps_forecast_comes_at_once():
    forecast = Forecast(end=1000.0, is_adaptive=False)
    assert [forecast.seconds_left(clock, 10 + clock) for clock in (0.0, 1.0)] == [None, pytest.approx(989)]


def test_python_shows_progress_only_when_asked(capsys):
    with simulation() as sim:
        sim.run(0.1)
        assert capsys.readouterr().out == ""
        sim.run(0.2, progress=True)
        assert capsys.readouterr().out.splitlines()[-1].startswith("100.0%  step 20  t=0.2")


def test_no_message_names_a_time_within_the_step_that_passed_the_end(tmp_path):
    with prsav.Simulation(prsav.AllenCahn(epsilon=0.001), prsav.Grid(16, 1), "0.5*rand()") as sim:
        with pytest.warns(prsav.PrsavWarning, match=r"does not resolve phi at t = 0.0001:") as caught:
            sim.run(0.0001)
        assert "time.dt" not in str(caught[0].message)
    for end in (0.01, 0.02):
        case = write_case(tmp_path, time={"end": end})
        said = command("run", case, cwd=tmp_path).stdout
    assert re.search(r"resuming at step \d+, t = 0\.01\n", said)
