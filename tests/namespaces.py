"""Several hosts on one machine, made of Linux namespaces. It needs root; scripts/setup-hosts.sh installs the tools.

Each host has its own name, shared memory and local disk, and two links to switches that lead nowhere else: one for
the launcher and one for MPI, as on most clusters. All of them live in a process table whose first process waits on a
pipe from this one. So even a killed test leaves nothing behind.
"""

import os
import re
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from launching import environment

CONTROL, FABRIC = LINKS = ("eth0", "eth1")
_PATH = os.environ["PATH"] + ":/usr/sbin:/sbin"
_OWN = ("--net", "--uts", "--ipc", "--mount")
_WAITING = ("bash", "-c", "echo; read -r")
_LOGIN = """#!/bin/sh
# Like ssh, it does not pass a user's settings on, and it ends with 255 if the other side is killed.
unset PRSAV_LINK_TIMEOUT
host=$1
shift
sh {home}/"$host" sh -c "$*" || exit 255
"""


class Machine:
    """A set of namespaces: those of the switch, or else of a host within its process table."""

    def __init__(self, switch=None):
        assert os.geteuid() == 0, "only root can make the namespaces that stand in for hosts"
        unshare = switch.enter("unshare") if switch else ["unshare", "--pid", "--fork", "--mount-proc"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._holder = subprocess.Popen([*unshare, *_OWN, *_WAITING], start_new_session=True, **pipes)
        assert self._holder.stdout.readline(), "this kernel or container does not allow new namespaces"
        self.first_process = int(Path(f"/proc/{self._holder.pid}/task/{self._holder.pid}/children").read_text())
        self._identity = Path(f"/proc/{self.first_process}/ns/uts").readlink()
        #: The id of that process, as the hosts know it.
        self.inner_id = re.search(r"NSpid:.*\s(\d+)", Path(f"/proc/{self.first_process}/status").read_text())[1]

    def enter(self, *command, cwd="/"):
        """The command line that runs a command here."""
        assert self.is_up
        return ["nsenter", f"--target={self.first_process}", "--pid", *_OWN, "env", "-C", *map(str, (cwd, *command))]

    def shell(self, script):
        options = {"env": {"PATH": _PATH}, "capture_output": True, "text": True, "timeout": 120}
        done = subprocess.run(self.enter("sh", "-ec", script), **options)
        assert done.returncode == 0, f"{script}\n{done.stderr}"
        return done.stdout

    def processes(self, starting=""):
        """The ids of the live processes here, but for the first, whose command line starts in some way."""
        found = []
        for entry in Path("/proc").glob("[0-9]*") if self.is_up else ():
            with suppress(OSError):
                if (entry / "ns/uts").readlink() == self._identity and int(entry.name) != self.first_process:
                    line = (entry / "cmdline").read_bytes()
                    found += [int(entry.name)] * (bool(line) and line.startswith(starting.encode()))
        return found

    def send_signal(self, number, starting=""):
        for process in self.processes(starting):
            with suppress(ProcessLookupError):
                os.kill(process, number)

    @property
    def is_up(self):
        return not self._holder.stdin.closed

    def kill(self):
        ends = time.monotonic() + 60
        while self.processes() and time.monotonic() < ends:
            self.send_signal(signal.SIGKILL)
        if self.is_up:
            self._holder.communicate(timeout=60)


class Cluster:
    """Hosts by name. They share this machine's files, but for the folder `local`, which each has to itself."""

    def __init__(self, names, home):
        self.names, self.local, self._home = list(names), home / "local", home
        self.local.mkdir()
        lines = ["127.0.0.1 localhost", *(f"{self.address(name)} {name}" for name in names)]
        (home / "hosts").write_text("\n".join(lines) + "\n")
        (home / "login").write_text(_LOGIN.format(home=home))
        (home / "login").chmod(0o755)
        self._switch, self._hosts = Machine(), {}

    def __getitem__(self, name):
        return self._hosts[name]

    def address(self, name, link=CONTROL):
        return f"10.213.{LINKS.index(link)}.{self.names.index(name) + 1}"

    def start(self):
        for link in LINKS:
            self._switch.shell(f"ip link add name {link} up type bridge")
        for name in self.names:
            self.boot(name)

    def remove(self):
        with ExitStack() as stack:
            for machine in (self._switch, *self._hosts.values()):
                stack.callback(machine.kill)

    def boot(self, name):
        """Start a host, or start it afresh, with the addresses that it had."""
        if name in self._hosts:
            self[name].kill()
        host = self._hosts[name] = Machine(self._switch)
        for link in LINKS:
            hardware = f"02:00:00:00:{LINKS.index(link):02x}:{self.names.index(name) + 1:02x}"
            self._switch.shell(f"""
                ip link delete dev {name}-{link} || true
                ip link add name {name}-{link} master {link} up type veth peer name {link} netns {host.inner_id}
            """)
            host.shell(f"""
                ip address add {self.address(name, link)}/24 dev {link}
                ip link set dev {link} address {hardware} up
            """)
        host.shell(f"""
            hostname {name}
            ip link set dev lo up
            mount --bind {self._home}/hosts /etc/hosts
            mount -t tmpfs none /dev/shm
            mount -t tmpfs none {self.local}
        """)
        (self._home / name).write_text(f'exec nsenter --target={host.inner_id} {" ".join(_OWN)} "$@"\n')

    def cut(self, name, links=LINKS):
        """Drop all that a host sends or is sent, with no sign of it at either end."""
        for link in links:
            self._switch.shell(f"ip link set dev {name}-{link} nomaster")

    def slow_links(self, bits_per_second):
        """Limit what each host's ranks can send."""
        for name in self.names:
            limits = f"rate {bits_per_second:.0f} burst 128kb latency 200ms"
            self[name].shell(f"tc qdisc replace dev {FABRIC} root tbf {limits}")

    def environment(self, **extra):
        """What lets Open MPI 4 or 5 reach these hosts, and no others."""
        settings = {
            "OMPI_MCA_plm_rsh_agent": self._home / "login",
            "PRTE_MCA_plm_ssh_agent": self._home / "login",
            "OMPI_MCA_rmaps_base_oversubscribe": "0",  # or the hosts may not get the ranks that they are given
            "PRTE_MCA_rmaps_default_mapping_policy": "slot",
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_btl": "self,vader,tcp",
            "OMPI_MCA_btl_tcp_if_include": FABRIC,
            "OMPI_MCA_oob_tcp_if_include": CONTROL,
            "PRTE_MCA_prte_if_include": CONTROL,
        }
        # Open MPI names its scratch files by process id, and every cluster counts those from 1.
        return environment(**settings | {"TMPDIR": "/dev/shm", "PATH": _PATH} | extra)

    def mpirun(self, ranks, *command, cwd="/"):
        """The command line that starts so many ranks on each host, from the first of them."""
        slots = ",".join(f"{name}:{count}" for name, count in ranks.items())
        launcher = [os.environ.get("PRSAV_MPIRUN", "mpirun"), "--host", slots, "-n", sum(ranks.values())]
        return self[next(iter(ranks))].enter(*launcher, *command, cwd=cwd)


@contextmanager
def cluster(*names):
    with ExitStack() as stack:
        hosts = Cluster(names, Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hosts-", dir="/tmp"))))
        stack.callback(hosts.remove)
        hosts.start()
        yield hosts
