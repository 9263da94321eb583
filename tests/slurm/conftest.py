"""A one-node Slurm on loopback."""

import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from launching import environment
from scratch_slurm import scratch_slurm

SITE = """
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
TmpFS={{home}}
NodeName=localhost NodeAddr=127.0.0.1
"""
SHARED_MEMORY_ONLY = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}


def pytest_configure(config):
    config.addinivalue_line("markers", "slurm: submits jobs to a scratch Slurm")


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


def free_ports():
    with closing(socket.create_server(("127.0.0.1", 0))) as one, closing(socket.create_server(("127.0.0.1", 0))) as two:
        return one.getsockname()[1], two.getsockname()[1]


@pytest.fixture(scope="session")
def slurm():
    wrapper = as_localhost()

    def on(node, command, cwd):
        return [*wrapper, *command] if command[0] in ("slurmctld", "slurmd") else command

    with scratch_slurm(["localhost"], SITE.format(ports=free_ports()), environment(**SHARED_MEMORY_ONLY), on) as made:
        yield made
        made.cancel_all()
