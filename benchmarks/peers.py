"""prsav against exponax and Dedalus, in float64, each on one core a rank."""

import subprocess
import time

from accuracy import SPINODAL, example
from timing import HERE, Figure, compare, label, repeats_for, workers

PEERS = HERE.parent / ".venv-peers" / "bin" / "python"


def _install():
    subprocess.run([HERE / "setup-peers.sh"], check=True)


def exponax():
    _install()
    for shape in [(128, 128), (512, 512), (128,) * 3]:
        repeats = 2 * repeats_for(shape)
        with workers() as start:
            peer = start("worker_exponax.py", "step", repeats, shape[0], len(shape), python=PEERS)
            ours = start("worker_prsav.py", "step", repeats, *shape)
            ratio, detail = compare(peer, ours, 9)
        yield Figure(f"exponax ETDRK2 step / ours, {label(shape)}", ratio, at_least=2.5, detail=detail)

    errors = []

    def spinodal():
        with example("spinodal", {"time.tolerance": 4e-6}).simulation() as sim:
            began = time.perf_counter()
            errors.append(abs(sim.run(2, diagnostics=[]).energy / SPINODAL[2] - 1))
            return time.perf_counter() - began

    with workers() as start:
        peer = start("worker_exponax.py", "spinodal", python=PEERS)
        ratio, detail = compare(peer, spinodal, 5)
    detail = f"{detail}; exponax {peer.greeting}; our error {max(errors):.1e}"
    yield Figure("exponax's time to E(2) within 2e-5 / ours", ratio, at_least=5, detail=detail)


def dedalus():
    _install()
    for ranks in (1, 2):
        with workers() as start:
            peer = start("worker_dedalus.py", 4, 256, ranks=ranks, python=PEERS)
            ratio, detail = compare(peer, start("worker_prsav.py", "step", 64, 256, 256, ranks=ranks), 9)
        yield Figure(
            f"Dedalus SBDF2 step / ours, 256², {ranks} rank{'s' * (ranks > 1)}", ratio, at_least=15, detail=detail
        )
