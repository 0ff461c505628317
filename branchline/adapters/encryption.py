"""AES-256-GCM under a ring of keys: the first seals, and any opens."""

import hashlib
import hmac
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from branchline.domain.errors import BadInput

_FORMAT = b"\x01"
_KEY_ID_BYTES, _NONCE_BYTES = 8, 12
_HEADER_BYTES = len(_FORMAT) + _KEY_ID_BYTES


class AesGcm:
    """A sealed value is its format, its key's id, a random nonce, the ciphertext and its tag."""

    def __init__(self, keys: Callable[[], Sequence[str]]) -> None:
        """The keys are asked for at first use, so a store with no secrets needs none."""
        self._keys = keys

    @cached_property
    def _ring(self) -> dict[bytes, AESGCM]:
        return {
            _FORMAT + _derived(key, b"id")[:_KEY_ID_BYTES]: AESGCM(_derived(key, b"secrets"))
            for key in self._keys()
        }

    def seal(self, value: bytes, context: bytes) -> bytes:
        (header, key), nonce = next(iter(self._ring.items())), secrets.token_bytes(_NONCE_BYTES)
        return header + nonce + key.encrypt(nonce, value, context)

    def open(self, sealed: bytes, context: bytes) -> bytes:
        self.check_key(sealed)
        header, rest = sealed[:_HEADER_BYTES], sealed[_HEADER_BYTES:]
        with suppress(InvalidTag, ValueError):
            return self._ring[header].decrypt(rest[:_NONCE_BYTES], rest[_NONCE_BYTES:], context)
        raise BadInput("A stored secret is damaged, though the encryption key is right.")

    def check_key(self, sealed: bytes) -> None:
        if sealed[:_HEADER_BYTES] not in self._ring:
            raise BadInput(
                "The encryption key is wrong: this store has secrets that it does not open. "
                "Set BRANCHLINE_ENCRYPTION_KEY to the key that they were saved with."
            )

    def is_current(self, sealed: bytes) -> bool:
        return sealed.startswith(next(iter(self._ring)))


def _derived(key: str, purpose: bytes) -> bytes:
    return hmac.digest(key.encode(), b"branchline " + purpose, hashlib.sha256)
