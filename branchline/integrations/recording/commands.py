"""Running the user's command, and naming it without its secrets."""

import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence

from branchline.domain.catalog.redaction import MASK
from branchline.integrations.models.credentials import is_secret_name
from branchline.integrations.recording.signals import SignalRelay

_SHORTEST_SECRET = 8
# `--key x`, `KEY=x`, `"key": "x"` and `Authorization: Bearer x`, also inside a script.
_NAMED = re.compile(
    r"""(?<![\w-])(?:(--?[\w-]+)\s+|([\w-]+)["']?\s*[=:]\s*)(?:(?:Bearer|Basic)\s+)?"""
    r"""(?=("[^"]*"|'[^']*'|[^\s"'&;,)]+))"""
)
_RECOGNISED = re.compile(r"(?<=://)[^/\s]+(?=@)|\b(?:sk-|gsk_|xai-|hf_|AIza)[\w-]{8,}")


def run_to_end(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """It has our streams and our signals. Returns its exit code, or minus the signal."""
    with SignalRelay() as relay:
        # Our own descriptors are not inheritable. Others are the shell's, as for `<(…)`.
        return relay.wait_for(subprocess.Popen(command, env=environment, close_fds=False))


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
