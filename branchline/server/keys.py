"""The secret that this installation signs its own tokens with."""

import os
import secrets
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import jwt

from branchline.domain.errors import BadInput
from branchline.settings import Settings

ALGORITHM = "HS256"
STRONG_SECRET_BYTES = 32


def signing_secret(settings: Settings) -> str:
    """BRANCHLINE_JWT_SECRET, or else the key file's, which is made on first use."""
    if settings.jwks_url:
        raise BadInput("BRANCHLINE_JWKS_URL is set, so tokens come from that identity provider.")
    if settings.jwt_secret:
        return settings.jwt_secret.get_secret_value()
    try:
        path = settings.key_file.expanduser()
        if not path.exists():
            _make_key(path)
        secret = path.read_text(encoding="ascii").strip()
    except (OSError, UnicodeError, RuntimeError) as error:
        raise BadInput(
            f"Cannot use the key file {settings.key_file}: {error}. "
            "Set BRANCHLINE_KEY_FILE or BRANCHLINE_JWT_SECRET."
        ) from None
    if len(secret) < STRONG_SECRET_BYTES:
        raise BadInput(f"The key in {path} is too short. Delete the file to have a new one made.")
    return secret


def issue_token(settings: Settings, user_id: str, scopes: Iterable[str], seconds: int) -> str:
    now = int(time.time())
    claims = {"sub": user_id, "iat": now, "exp": now + seconds, "scope": " ".join(scopes)}
    addressed = {"iss": settings.jwt_issuer, "aud": settings.jwt_audience}
    claims |= {name: value for name, value in addressed.items() if value}
    return jwt.encode(claims, signing_secret(settings), ALGORITHM)


def _make_key(path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Written aside with mode 0600 and then linked, so that two first starts agree on one whole key.
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(secrets.token_urlsafe(48) + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(FileExistsError):
            path.hardlink_to(draft.name)
