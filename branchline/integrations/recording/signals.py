"""Giving the command each signal once.

Ctrl-C goes to our whole process group, so the command has it already, and a second would cut its
clean-up short. `kill` goes to us alone. A handler cannot tell the two apart, so an idle process
waits in the group as a witness: a signal that ends it was sent to all.

Signals are read from a socket. Python's handlers would not do: one whose signal comes just before
a blocking call, or goes to another thread, runs only when that call has returned.
"""

import os
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from typing import Self

_PASSED_ON = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2")
_WITNESS = ("/bin/sh", "-c", "ulimit -c 0; exec cat")


class SignalRelay:
    def __init__(self) -> None:
        self._numbers = {
            number
            for number in (getattr(signal, name) for name in _PASSED_ON if hasattr(signal, name))
            # What `nohup` ignores for us stays ignored for the command.
            if signal.getsignal(number) is not signal.SIG_IGN
        }
        self._witness: subprocess.Popen[bytes] | None = None
        self._witnessed: set[int] = set()
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        self._heard, alarm = map(self._undo.enter_context, socket.socketpair())
        alarm.setblocking(False)
        before = signal.set_wakeup_fd(alarm.fileno(), warn_on_full_buffer=False)
        self._undo.callback(signal.set_wakeup_fd, before)
        for number in self._numbers:
            self._listen_for(number)
        return self

    def __exit__(self, *_: object) -> None:
        self._dismiss_witness()
        self._undo.close()

    def wait_for(self, process: subprocess.Popen[bytes]) -> int:
        """Pass signals on to it until it ends. Returns its exit code."""
        # A console of Windows sends its keys to every process, and has no other signals.
        if os.name != "nt":
            self._listen_for(signal.SIGCHLD)
            blocked = signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
            self._undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, blocked)
            self._call_witness()
            while process.poll() is None:
                if (number := self._heard.recv(1)[0]) in self._numbers:
                    self._pass_on(number, process)
        return process.wait()

    def _listen_for(self, number: int) -> None:
        self._undo.callback(signal.signal, number, signal.signal(number, lambda *_: None))

    def _pass_on(self, number: int, process: subprocess.Popen[bytes]) -> None:
        with suppress(ProcessLookupError):
            if not (self._was_for_all(number) and os.getpgid(process.pid) == os.getpgrp()):
                process.send_signal(number)

    def _was_for_all(self, number: int) -> bool:
        if number not in self._witnessed and (witness := self._witness) and not _echoes(witness):
            self._dismiss_witness()
            self._call_witness()
            # Two signals that come together may be read in either order.
            self._witnessed.add(-witness.returncode)
        was_witnessed = number in self._witnessed
        self._witnessed.discard(number)
        return was_witnessed

    def _call_witness(self) -> None:
        pipe = subprocess.PIPE
        with suppress(OSError):  # every signal is then passed on
            self._witness = subprocess.Popen(
                _WITNESS, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env={}
            )
            _echoes(self._witness)  # until it is `cat`, the shell may swallow a signal

    def _dismiss_witness(self) -> None:
        if self._witness:
            self._witness.communicate()
            self._witness = None


def _echoes(witness: subprocess.Popen[bytes]) -> bool:
    """With a fatal signal pending, it cannot."""
    assert witness.stdin
    assert witness.stdout
    with suppress(OSError):
        return bool(witness.stdin.write(b".") and witness.stdout.read(1))
    return False
