"""A real one-node Slurm, wholly in a scratch folder and on loopback. scripts/setup-slurm.sh installs it."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from launching import ROOT, environment
from running import wait_for

CONFIGURATION = """
ClusterName=scratch
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its old credential has expired.
AuthInfo=socket={home}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
TmpFS={home}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=localhost Default=YES
"""
SHARED_MEMORY_ONLY = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}


def pytest_configure(config):
    config.addinivalue_line("markers", "slurm: submits jobs to a scratch Slurm")


class Slurm:
    def __init__(self, home):
        self.home = home
        inherited = environment(PRSAV_ROOT=ROOT, PRSAV_VENV=sys.prefix, **SHARED_MEMORY_ONLY)
        # Were the tests themselves run as a job, its settings would leak into these.
        self.variables = {key: inherited[key] for key in inherited if not key.startswith(("SLURM", "SBATCH"))}
        self.variables |= {"SLURM_CONF": str(home / "slurm.conf"), "PATH": os.environ["PATH"] + ":/usr/sbin"}

    def __call__(self, *command, cwd=None, **variables):
        options = {"env": self.variables | variables, "capture_output": True, "text": True, "timeout": 30}
        done = subprocess.run([*map(str, command)], cwd=cwd, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, script, *arguments, cwd, options=(), **variables):
        """Submit a shipped script as it is, but for the size of the job."""
        size = ["--nodes=1", "--ntasks-per-node=2"]
        return self("sbatch", "--parsable", *size, *options, ROOT / "jobs" / script, *arguments, cwd=cwd, **variables)

    def outcome(self, job):
        """Wait for a job to leave the queue for good, and return what scontrol says of it."""
        wait_for(lambda: not self("squeue", "--noheader", f"--jobs={job}"), seconds=150, pause=0.3)
        return dict(word.split("=", 1) for word in self("scontrol", "show", "job", job).split() if "=" in word)

    def start(self, stack, name, *arguments):
        assert shutil.which(name, path=self.variables["PATH"]), f"{name} is missing: run scripts/setup-slurm.sh"
        log = stack.enter_context((self.home / f"{name}.log").open("w"))
        command = [*as_localhost(), name, *arguments]
        daemon = subprocess.Popen(command, env=self.variables, cwd=self.home, stdout=log, stderr=log)
        stack.callback(stop, daemon)

    def cancel_all(self):
        self("scancel", "--partition=all")
        wait_for(lambda: not self("squeue", "--noheader"), pause=0.3)


def as_localhost():
    """Slurm listens on the address of the host's name. Where that is not loopback, give it another name."""
    if socket.gethostname() in loopback_names():
        return []
    wrapper = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]
    works = subprocess.run([*wrapper, "true"]).returncode == 0
    assert works, "to keep Slurm on loopback, run as root, or list this host's name under 127.0.0.1 in /etc/hosts"
    return wrapper


def loopback_names():
    lines = (line.partition("#")[0].split() for line in Path("/etc/hosts").read_text().splitlines())
    return {name for words in lines if words[:1] == ["127.0.0.1"] for name in words[1:]}


def stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(15)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


def free_ports():
    with closing(socket.create_server(("127.0.0.1", 0))) as one, closing(socket.create_server(("127.0.0.1", 0))) as two:
        return one.getsockname()[1], two.getsockname()[1]


@pytest.fixture(scope="session")
def slurm():
    with ExitStack() as stack:
        # Not under tmp_path: a socket's path must be short, and munged wants every folder above it to be public.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        home.chmod(0o755)
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(secrets.token_bytes(128))
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, ports=free_ports(), user=getpass.getuser()))
        cluster = Slurm(home)
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        cluster.start(stack, "munged", "--foreground", *(f"--{key}={home}/munge.{end}" for key, end in files.items()))
        wait_for((home / "munge.socket").exists)
        cluster.start(stack, "slurmctld", "-D")
        cluster.start(stack, "slurmd", "-D", "-N", "localhost")
        wait_for(lambda: cluster("sinfo", "--noheader", "--format=%t") == "idle", pause=0.3)
        stack.callback(cluster.cancel_all)
        yield cluster
