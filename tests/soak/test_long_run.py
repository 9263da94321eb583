"""A million steps with no growth in memory or in open files. 'make soak' runs this."""

import json
import re
import sys

import pytest
from namespaces import cluster
from running import Background

pytestmark = pytest.mark.timeout(4 * 3600)

STEPS = 10**6
#: Over the last 900,000 steps. A leak of the smallest Python object at each would be 14 MB.
MOST_GROWTH_BYTES = 2e6

SCRIPT = """
import json, os, sys
import prsav
from prsav.space import overlap, space

# As on a large grid, transposes between hosts go in pieces.
space.SLAB_POINTS, overlap.SMALLEST_MESSAGE_BYTES = 128, 1
steps, dt, samples = int(sys.argv[1]), 1e-3, []

def sample(sim):
    # Not the libraries' pages, which the kernel may drop, and so hide a leak.
    own = sum(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(("RssAnon", "VmSwap")))
    samples.append((sim.steps, 1024 * own, len(os.listdir("/proc/self/fd"))))

model, grid = prsav.CahnHilliard(epsilon=0.5, mobility=0.001), prsav.Grid((22, 20), "2*pi")
with prsav.Simulation(model, grid, "0.1 + 0.3*sin(x)*cos(y)", **{sys.argv[2]: dt}) as sim:
    output = {"diagnostics": {"steps": 10}, "snapshots": {"steps": 2000}, "checkpoints": {"steps": 1000}}
    sim.run(2 * steps * dt, out="run", max_steps=steps, callbacks=[(sample, {"steps": steps // 10})], **output)
    sys.stdout.write(f"samples {json.dumps(samples[-10:])}\\n")
"""


@pytest.mark.parametrize(
    ("limit", "ranks"),
    [("dt_max", {"ash": 1}), ("dt", {"ash": 1, "birch": 1})],
    ids=["adaptive", "fixed, on two hosts"],
)
def test_nothing_grows(limit, ranks, tmp_path):
    with cluster(*ranks) as hosts:
        command = hosts.mpirun(ranks, sys.executable, "-c", SCRIPT, STEPS, limit, cwd=tmp_path)
        run = Background(command, tmp_path / "log", **hosts.environment(PRSAV_LINK_TIMEOUT=120))
        assert run.wait(4 * 3500) == 0, run.output
    found = [json.loads(line) for line in re.findall(r"samples (.*)", run.output)]
    assert len(found) == len(ranks)
    for samples in found:
        steps, memory, files = zip(*samples, strict=True)
        print(f"\nfrom step {steps[0]} to {steps[-1]}: {[round(size / 1e6, 2) for size in memory]} MB, {files} files")
        assert steps[-1] == STEPS
        assert max(memory) - memory[0] < MOST_GROWTH_BYTES and max(files) == files[0]
