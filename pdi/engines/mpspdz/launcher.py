"""Becomes a virtual machine: python -I -S launcher.py CONTROL SOCKETS [COMMAND...]

If SOCKETS is not 0, it first moves into a network namespace that has only a loopback interface,
and sends that many new sockets over the descriptor CONTROL. A socket stays in the namespace where
it was made, so these are the only way in. It then waits for a byte on CONTROL, and runs COMMAND.

A threaded process cannot enter a user namespace, hence this separate one. It starts once per
circuit, so it imports little, and nothing of pdi.
"""

import contextlib
import ctypes
import fcntl
import os
import resource
import socket
import struct
import sys

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_PR_SET_PDEATHSIG, _SIGKILL = 1, 9


def leave_network() -> None:
    unshare = ctypes.CDLL(None, use_errno=True).unshare
    # Root needs no user namespace, and in one would lose access to other users' files.
    if unshare(_CLONE_NEWNET) and unshare(_CLONE_NEWUSER | _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))


def _launch(control: socket.socket, sockets: int, command: list[str]) -> None:
    if sockets:
        leave_network()
        made = [socket.socket() for _ in range(sockets)]
        socket.send_fds(control, [b"."], [each.fileno() for each in made])
    if not command:
        return
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold shares
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(_SIGKILL))
    with contextlib.closing(control):
        go_ahead = control.recv(1)
    if go_ahead:
        os.execv(command[0], command)


if __name__ == "__main__":
    try:
        _launch(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]), sys.argv[3:])
    except OSError as error:
        sys.exit(error.strerror)
