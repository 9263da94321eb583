"""A real Slurm, wholly in a scratch folder. scripts/setup-slurm.sh installs it."""

import getpass
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from launching import ROOT
from running import wait_for

CONFIGURATION = """
ClusterName=scratch
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its old credential has expired.
AuthInfo=socket={home}/munge.socket,cred_expire={credential_seconds}
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=5
NodeName=DEFAULT CPUs=4 RealMemory=16000
{site}
PartitionName=all Nodes=ALL Default=YES DefMemPerCPU=1000
"""
SRUN = {"PRSAV_LAUNCHER_OPTIONS": "--mpi=pmix"}
MPIRUN = {"PRSAV_LAUNCHER": "mpirun"}


def log_of(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("*.log")))


class Slurm:
    """`on(node, command, cwd)` gives the command line that runs a command on a node, or with None on the head."""

    def __init__(self, home, inherited, on):
        self.home, self._on = home, on
        # Were the tests themselves run as a job, its settings would leak into these.
        self.variables = {key: inherited[key] for key in inherited if not key.startswith(("SLURM", "SBATCH"))}
        self.variables |= {"SLURM_CONF": str(home / "slurm.conf"), "PATH": os.environ["PATH"] + ":/usr/sbin"}
        self.variables |= {"PRSAV_ROOT": str(ROOT), "PRSAV_VENV": sys.prefix}

    def __call__(self, *command, cwd="/", **variables):
        options = {"env": self.variables | variables, "capture_output": True, "text": True, "timeout": 90}
        done = subprocess.run(self._on(None, [*map(str, command)], cwd), cwd=cwd, stdin=subprocess.DEVNULL, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def submit(self, script, *arguments, cwd, nodes=1, options=(), **variables):
        """Submit a shipped script as it is, but for the size of the job."""
        size = [f"--nodes={nodes}", "--ntasks-per-node=2"]
        return self("sbatch", "--parsable", *size, *options, ROOT / "jobs" / script, *arguments, cwd=cwd, **variables)

    def record(self, job):
        return dict(word.split("=", 1) for word in self("scontrol", "show", "job", job).split() if "=" in word)

    def outcome(self, job):
        """Wait for a job to leave the queue for good, and return what scontrol says of it."""
        wait_for(lambda: not self("squeue", "--noheader", f"--jobs={job}"), seconds=200, pause=0.3)
        return self.record(job)

    def start(self, stack, node, name, *arguments):
        assert shutil.which(name, path=self.variables["PATH"]), f"{name} is missing: run scripts/setup-slurm.sh"
        log = stack.enter_context((self.home / f"{node or name}.log").open("w"))
        command = self._on(node, [name, *arguments], self.home)
        stack.callback(_stop, subprocess.Popen(command, env=self.variables, cwd=self.home, stdout=log, stderr=log))

    def cancel_all(self):
        self("scancel", "--partition=all")
        wait_for(lambda: not self("squeue", "--noheader"), pause=0.3)


def _stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(15)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


@contextmanager
def scratch_slurm(nodes, site, inherited, on, credential_seconds=5):
    """A controller, and a slurmd for each node. `site` has the lines of slurm.conf that say where they are."""
    with ExitStack() as stack:
        # Not under tmp_path: a socket's path must be short, and munged wants every folder above it to be public.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        home.chmod(0o755)
        for name in ("state", *(f"spool-{node}" for node in nodes)):
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(secrets.token_bytes(128))
        values = {"home": home, "user": getpass.getuser(), "credential_seconds": credential_seconds}
        (home / "slurm.conf").write_text(CONFIGURATION.format(site=site.format(home=home), **values))
        slurm = Slurm(home, inherited, on)
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        slurm.start(stack, None, "munged", "-F", *(f"--{key}={home}/munge.{end}" for key, end in files.items()))
        wait_for((home / "munge.socket").exists)
        slurm.start(stack, None, "slurmctld", "-D")
        for node in nodes:
            slurm.start(stack, node, "slurmd", "-D", "-N", node)
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", pause=0.3)
        yield slurm
