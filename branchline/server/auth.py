"""From a bearer token to a caller."""

import asyncio
import logging
from dataclasses import dataclass

import jwt

from branchline.application.caller import Caller
from branchline.domain.errors import BadInput, Unauthenticated, Unavailable
from branchline.domain.history.events import Trace
from branchline.domain.json_values import checked_text
from branchline.key_files import STRONG_KEY_LENGTH
from branchline.server.keys import ALGORITHM, signing_secret
from branchline.settings import Settings

logger = logging.getLogger(__name__)

_PUBLIC_KEY_ALGORITHMS = [
    *(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)),
    "EdDSA",
]


@dataclass(frozen=True)
class Credentials:
    caller: Caller
    expires_at: float


class Authenticator:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._keys: jwt.PyJWKClient | str
        if settings.jwks_url:
            self._keys = jwt.PyJWKClient(settings.jwks_url, timeout=5)
        else:
            self._keys = signing_secret(settings)
            if len(self._keys.encode()) < STRONG_KEY_LENGTH:
                logger.warning("BRANCHLINE_JWT_SECRET is weak: use 32 or more random bytes")

    async def authenticate(self, authorization: object, trace: Trace) -> Credentials:
        words = authorization.split() if isinstance(authorization, str) else []
        if len(words) != 2 or words[0].lower() != "bearer":
            raise Unauthenticated(
                "Send `Authorization: Bearer <token>`. `branchline token --user NAME` makes one."
            )
        try:
            claims = await self._verify(words[1])
            user_id = checked_text(claims["sub"], "sub")
            expires_at = float(claims["exp"])
        except jwt.PyJWKClientConnectionError:
            raise Unavailable("The identity provider's keys cannot be fetched.") from None
        except jwt.ExpiredSignatureError:
            raise Unauthenticated("The token has expired. Get a new one.") from None
        except (jwt.PyJWTError, BadInput, ValueError, OverflowError) as error:
            raise Unauthenticated(f"The token is not valid: {error}") from None
        if not user_id:
            raise Unauthenticated("The token is not valid: its `sub` is empty.")
        return Credentials(Caller(user_id, _scopes(claims.get("scope")), trace), expires_at)

    async def _verify(self, token: str) -> dict[str, str]:
        key: jwt.PyJWK | str
        if isinstance(self._keys, str):
            key, algorithms = self._keys, [ALGORITHM]
        else:
            key = await asyncio.to_thread(self._keys.get_signing_key_from_jwt, token)
            algorithms = _PUBLIC_KEY_ALGORITHMS
        return jwt.decode(
            token,
            key,
            algorithms,
            # `iat` is not compared with our clock: the issuer's may be a little ahead.
            options={"require": ["sub", "iat", "exp"], "verify_iat": False},
            issuer=self._settings.jwt_issuer,
            audience=self._settings.jwt_audience,
        )


def _scopes(claim: object) -> frozenset[str]:
    if isinstance(claim, str):
        return frozenset(claim.split())
    return frozenset(map(str, claim)) if isinstance(claim, list) else frozenset()
