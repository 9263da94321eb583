"""The prsav command without its two seconds of imports, so that thousands of ranks can be started.

forking.py serve SOCKET CASE...    imports prsav, warms it up on the cases, and forks a process for each caller
forking.py call SOCKET ARGUMENT... stands in for that process under a launcher. If either is killed, both are.
"""

import json
import os
import select
import signal
import socket
import sys


def call(path, *arguments):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
        line.connect(path)
        socket.send_fds(line, [json.dumps([arguments, dict(os.environ)]).encode()], [0, 1, 2])
        status = int(line.recv(16))
    if status < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    sys.exit(status)


def serve(path, *cases):
    import prsav
    from prsav.cli import main

    for case in cases:
        prsav.Case(case).run(f"{case}.warm")
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(path)
    listener.listen()
    while True:
        line, _ = listener.accept()
        if os.fork() == 0:
            break
        line.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    request, streams, *_ = socket.recv_fds(line, 1 << 20, 3)
    if worker := os.fork():
        _follow(worker, line)
    sys.argv[1:], variables = json.loads(request)
    os.environ.update(variables)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    sys.stdout, sys.stderr = os.fdopen(1, "w", closefd=False), os.fdopen(2, "w", 1, closefd=False)
    main()


def _follow(worker, line):
    try:
        if line in select.select([line, os.pidfd_open(worker)], [], [])[0]:
            os.kill(worker, signal.SIGKILL)
        line.send(str(os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])).encode())
    finally:
        os._exit(0)


if __name__ == "__main__":
    {"serve": serve, "call": call}[sys.argv[1]](*sys.argv[2:])
