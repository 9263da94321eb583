"""A run between no-flux walls is one part of a periodic run on its mirror images."""

import numpy as np
import pytest

from prsav import MBE, PFC, AllenCahn, CahnHilliard, Diblock, Grid, Heat, Simulation

ON_RANKS = pytest.mark.every_rank_count


def run(model, grid, initial, c0):
    with Simulation(model, grid, initial, dt=0.02, c0=c0) as simulation:
        simulation.step(10)
        return simulation.field(), simulation.energy, simulation.modified_energy


@pytest.mark.parametrize(
    ("model", "walls"),
    [
        (AllenCahn(epsilon=0.7), "w"),
        pytest.param(AllenCahn(epsilon=0.7), "wp", marks=ON_RANKS),
        pytest.param(CahnHilliard(epsilon=0.7), "ww", marks=ON_RANKS),
        pytest.param(PFC(b0=0.325), "pw", marks=ON_RANKS),
        pytest.param(Heat(), "wp", marks=ON_RANKS),
        pytest.param(Diblock(epsilon=0.7, sigma=0.5), "wpw", marks=ON_RANKS),
        pytest.param(Diblock(epsilon=0.7, sigma=0.5), "wwp", marks=ON_RANKS),
        pytest.param(MBE(epsilon=0.7), "ww", marks=ON_RANKS),
        pytest.param(MBE(epsilon=0.7), "wpw", marks=ON_RANKS),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_walls_equal_the_mirrored_periodic_twin(model, walls):
    shape, size = np.array((9, 10, 8)[: len(walls)]), np.array((8.0, 11.0, 7.0)[: len(walls)])
    copies = np.array([2 if kind == "w" else 1 for kind in walls])
    grid = Grid(shape.tolist(), size.tolist(), boundary=["no-flux" if kind == "w" else "periodic" for kind in walls])
    initial = np.random.default_rng(0).uniform(-0.3, 0.5, shape)  # noise holds every mode, the finest too
    mirrored = np.pad(initial, [(0, extra) for extra in shape * (copies - 1)], mode="symmetric")

    field, *energies = run(model, grid, initial, c0=1)
    twin, *twin_energies = run(model, Grid(mirrored.shape, (size * copies).tolist()), mirrored, c0=int(copies.prod()))

    assert abs(field - initial).max() > 0.01
    np.testing.assert_allclose(field, twin[tuple(map(slice, shape))], rtol=0, atol=1e-13)
    np.testing.assert_allclose(np.multiply(energies, copies.prod()), twin_energies, rtol=1e-11)
