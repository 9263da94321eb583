"""Usage: worker_dedalus.py REPEATS POINTS. SBDF2 on the 2-D Cahn-Hilliard problem, with no dealiasing."""

import logging
import sys

import dedalus.public as d3
import numpy as np
from serving import repeating, serve

logging.disable(logging.WARNING)
repeats, points = map(int, sys.argv[1:])
coordinates = d3.CartesianCoordinates("x", "y")
distributor = d3.Distributor(coordinates, dtype=np.float64)
bases = [d3.RealFourier(coordinates[axis], size=points, bounds=(0, points / 128), dealias=1) for axis in "xy"]
phi = distributor.Field(name="phi", bases=bases)
problem = d3.IVP([phi], namespace={"phi": phi})
problem.add_equation("dt(phi) + 0.1*(0.01**2*lap(lap(phi)) + lap(phi)) = 0.1*lap(phi**3)")
solver = problem.build_solver(d3.SBDF2)
phi.fill_random("g", seed=0, distribution="uniform", low=-0.05, high=0.05)
for _ in range(3):  # the first steps factorise the matrices
    solver.step(1e-5)
serve(repeating(lambda: solver.step(1e-5)), repeats, distributor.comm)
