"""Usage: python benchmarks [NAME ...]. Prints a Markdown table. Run it on an otherwise idle machine."""

import os
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMEXPR_MAX_THREADS"):
    os.environ[variable] = "1"
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))  # for the hosts that the tests make

import accuracy  # noqa: E402 - after the thread counts are set
import links  # noqa: E402
import models  # noqa: E402
import peers  # noqa: E402
import pfhub  # noqa: E402
import prediction  # noqa: E402
import ranks  # noqa: E402
import schemes  # noqa: E402
import steps  # noqa: E402
import whole_runs  # noqa: E402

BENCHMARKS = {
    "steps": steps.cahn_hilliard_steps,
    "other-steps": steps.other_steps,
    "models": models.adaptive_steps,
    "sizes": models.cost_by_size,
    "extras": steps.extras,
    "efficiency": ranks.efficiency,
    "transforms": ranks.transform_pairs,
    "start-up": whole_runs.start_up,
    "memory": whole_runs.memory,
    "memory-estimates": whole_runs.memory_estimates,
    "memory-adaptive": models.adaptive_memory,
    "contests": peers.contests,
    "exponax": peers.exponax,
    "dedalus": peers.dedalus,
    "large": whole_runs.large,
    "overlap": links.overlap,
    "cost-model": prediction.check_and_predict,
    "accuracy": accuracy.figures,
    "pfhub": pfhub.whole_runs,
    "pfhub-3a": pfhub.dendrite_refined,
    "schemes": schemes.error_against_cost,
}

chosen = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(chosen) - set(BENCHMARKS):
    sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from: {', '.join(BENCHMARKS)}")
print("| what | measured | target | detail |\n|---|---|---|---|")
for name in chosen:
    for figure in BENCHMARKS[name]():
        print(figure, flush=True)
