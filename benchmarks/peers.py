"""prsav against exponax, Dedalus and py-pde, in float64, each on one core a rank."""

import subprocess

from contest import WITHIN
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


def contests(cases=WITHIN, peers=("exponax", "dedalus", "pde")):
    """Each solver first searches for its own cheapest settings, with the machine to itself."""
    _install()
    for case in cases:
        with workers() as start:
            ours = start("contest_prsav.py", case)
            for name in peers:
                peer = start(f"contest_{name}.py", case, python=PEERS)
                ratio, detail = compare(peer, ours, 5 if name == "exponax" else 1, warm_up=False)
                detail = f"{detail}; {peer.greeting}; ours: {ours.greeting}"
                what = f"{name}'s time / ours, {case} within {WITHIN[case]:g}"
                yield Figure(what, ratio, at_least=10, detail=detail)


def dedalus():
    _install()
    for ranks in (1, 2):
        with workers() as start:
            peer = start("worker_dedalus.py", 4, 256, ranks=ranks, python=PEERS)
            ratio, detail = compare(peer, start("worker_prsav.py", "step", 64, 256, 256, ranks=ranks), 9)
        yield Figure(
            f"Dedalus SBDF2 step / ours, 256², {ranks} rank{'s' * (ranks > 1)}", ratio, at_least=15, detail=detail
        )
