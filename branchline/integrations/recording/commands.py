"""Running the user's command, and naming it without its secrets."""

import os
import re
import shlex
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress

from branchline.domain.catalog.redaction import MASK
from branchline.integrations.models.credentials import is_secret_name

_PASSED_ON = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2")
_FROM_KEYS = ("SIGINT", "SIGQUIT")
_SHORTEST_SECRET = 8
# `--key x`, `KEY=x`, `"key": "x"` and `Authorization: Bearer x`, also inside a script.
_NAMED = re.compile(
    r"""(?<![\w-])(?:(--?[\w-]+)\s+|([\w-]+)["']?\s*[=:]\s*)(?:(?:Bearer|Basic)\s+)?"""
    r"""(?=("[^"]*"|'[^']*'|[^\s"'&;,)]+))"""
)
_RECOGNISED = re.compile(r"(?<=://)[^/\s]+(?=@)|\b(?:sk-|gsk_|xai-|hf_|AIza)[\w-]{8,}")


def run_to_end(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """It has our streams and our signals. Returns its exit code, or minus the signal."""
    process: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def pass_on(number: int, _: object) -> None:
        if process is None:
            early.append(number)
        elif not (signal.Signals(number).name in _FROM_KEYS and _has_the_terminal()):
            process.send_signal(number)

    numbers = [getattr(signal, name) for name in _PASSED_ON if hasattr(signal, name)]
    # What `nohup` ignores for us stays ignored for the command.
    heeded = [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]
    before = {number: signal.signal(number, pass_on) for number in heeded}
    try:
        # Our own descriptors are not inheritable. Others are the shell's, as for `<(…)`.
        process = subprocess.Popen(command, env=environment, close_fds=False)
        for number in early:
            process.send_signal(number)
        return process.wait()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _has_the_terminal() -> bool:
    """If so, the terminal has sent Ctrl-C to the command too, and a second would hurry it."""
    with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:  # noqa: PTH123
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return os.name == "nt"


def described(command: Sequence[str], environment: Mapping[str, str]) -> str:
    """For people to read. Nothing ever runs it."""
    known = [value for name, value in environment.items() if is_secret_name(name)]
    known = sorted((one for one in known if len(one) >= _SHORTEST_SECRET), key=len, reverse=True)
    words = []
    for before, word in zip(["", *command], command, strict=False):
        if re.fullmatch(r"--?[\w-]+", before) and is_secret_name(before.lstrip("-")):
            word = MASK
        for value in known:
            word = word.replace(value, MASK)
        words.append(_RECOGNISED.sub(MASK, _without_named_secrets(word)))
    return os.fsencode(shlex.join(words)).decode(errors="replace")


def _without_named_secrets(text: str) -> str:
    parts, done = [], 0
    for found in _NAMED.finditer(text):
        if found.start(3) >= done and is_secret_name(found[1] or found[2]):
            parts += [text[done : found.start(3)], MASK]
            done = found.end(3)
    return "".join([*parts, text[done:]])
