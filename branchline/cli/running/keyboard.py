"""Reading lines of standard input without waiting for them."""

import os
import select
import sys
import termios

_BYTES_A_READ = 65536
_LOCAL_MODES = 3


class Keyboard:
    """A terminal, a pipe or a file."""

    def __init__(self) -> None:
        self._descriptor = sys.stdin.fileno() if sys.stdin else -1
        self._encoding = sys.stdin.encoding if sys.stdin else "utf-8"
        self.is_terminal = os.isatty(self._descriptor)
        self._read = b""
        self._at_end = self._descriptor < 0

    @property
    def has_ended(self) -> bool:
        return self._at_end and not self._read

    def line(self) -> str | None:
        """The next line, if all of it has arrived."""
        while b"\n" not in self._read and not self._at_end and self._is_readable():
            try:
                more = os.read(self._descriptor, _BYTES_A_READ)
            except OSError:  # a terminal that has hung up, or the input that nohup gives
                more = b""
            self._read += more
            self._at_end = not more
        if b"\n" not in self._read and not (self._at_end and self._read):
            return None
        line, _, self._read = self._read.partition(b"\n")
        return line.decode(self._encoding, "surrogateescape").removesuffix("\r")

    def discard_typing(self) -> bool:
        """Drop what was typed at a terminal and not yet read. True if it stops within a line."""
        if not self.is_terminal or self._at_end:
            return False
        # The terminal hands over an unfinished line only while it is not editing lines.
        usual = termios.tcgetattr(self._descriptor)
        unedited = termios.tcgetattr(self._descriptor)
        unedited[_LOCAL_MODES] &= ~termios.ICANON
        termios.tcsetattr(self._descriptor, termios.TCSANOW, unedited)
        try:
            if self._is_readable():
                self._read += os.read(self._descriptor, _BYTES_A_READ)
        finally:
            termios.tcsetattr(self._descriptor, termios.TCSANOW, usual)
        typed, self._read = self._read, b""
        return bool(typed) and not typed.endswith(b"\n")

    def _is_readable(self) -> bool:
        return bool(select.select([self._descriptor], [], [], 0)[0])
