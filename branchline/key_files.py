"""Keys that are kept in files, each made at its first use."""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from branchline.domain.errors import BadInput

STRONG_KEY_LENGTH = 32


def key_in(file: Path, otherwise: str) -> str:
    """`otherwise` names the settings to use if the file will not do."""
    try:
        path = file.expanduser()
        if not path.exists():
            _make_key(path)
        key = path.read_text(encoding="ascii").strip()
    except (OSError, UnicodeError, RuntimeError) as error:
        raise BadInput(f"Cannot use the key file {file}: {error}. Set {otherwise}.") from None
    if len(key) < STRONG_KEY_LENGTH:
        raise BadInput(f"The key in {path} is too short. Delete the file to have a new one made.")
    return key


def _make_key(path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Written aside with mode 0600 and then linked, so that two first starts agree on one whole key.
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(secrets.token_urlsafe(48) + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(FileExistsError):
            path.hardlink_to(draft.name)
