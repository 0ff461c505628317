"""Giving the command each signal once.

Ctrl-C goes to our whole process group, so the command has it already, and a second would cut its
clean-up short. `kill` goes to us alone. A handler cannot tell the two apart, so an idle process
waits in the group as a witness: a signal that ends it was sent to all.
"""

import os
import signal
import subprocess
from collections import deque
from contextlib import ExitStack, suppress
from typing import Self

_PASSED_ON = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2")
_WITNESS = ("/bin/sh", "-c", "ulimit -c 0; exec cat")


class SignalRelay:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._witness: subprocess.Popen[bytes] | None = None
        self._waiting: deque[int] = deque()
        self._is_passing = False
        self._handlers = ExitStack()

    def __enter__(self) -> Self:
        for number in (getattr(signal, name) for name in _PASSED_ON if hasattr(signal, name)):
            # What `nohup` ignores for us stays ignored for the command.
            if signal.getsignal(number) is not signal.SIG_IGN:
                self._handlers.callback(signal.signal, number, signal.signal(number, self._take))
        return self

    def __exit__(self, *_: object) -> None:
        self._process = None
        self._dismiss_witness()
        self._handlers.close()

    def pass_to(self, process: subprocess.Popen[bytes]) -> None:
        # A console of Windows sends its keys to every process, and has no other signals.
        if os.name != "nt":
            self._call_witness()
            self._process = process
            self._pass_on()

    def _take(self, number: int, _: object) -> None:
        self._waiting.append(number)
        self._pass_on()

    def _pass_on(self) -> None:
        # One handler can interrupt another.
        while self._waiting and self._process and not self._is_passing:
            self._is_passing = True
            number = self._waiting.popleft()
            with suppress(ProcessLookupError):
                if not (
                    self._was_for_all(number) and os.getpgid(self._process.pid) == os.getpgrp()
                ):
                    self._process.send_signal(number)
            self._is_passing = False

    def _was_for_all(self, number: int) -> bool:
        if (witness := self._witness) is None:
            return False
        assert witness.stdin
        assert witness.stdout
        # With a fatal signal pending, it cannot echo.
        with suppress(OSError):
            if witness.stdin.write(b".") and witness.stdout.read(1):
                return False
        self._dismiss_witness()
        self._call_witness()
        return witness.returncode == -number

    def _call_witness(self) -> None:
        pipe = subprocess.PIPE
        with suppress(OSError):  # every signal is then passed on
            self._witness = subprocess.Popen(
                _WITNESS, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env={}
            )

    def _dismiss_witness(self) -> None:
        if self._witness:
            self._witness.communicate()
            self._witness = None
