"""Where a webhook's notices begin. Its entry has the positions of the store that it was saved in.

A copy of that store keeps the entry as it is, and has its own positions on the shelf.
"""

import msgspec

from branchline.application.storage.keys import Shelf, value_at
from branchline.application.storage.store import Views
from branchline.domain.catalog.entries import Entry, Webhook
from branchline.domain.json_values import encode

_decode = msgspec.json.Decoder(dict[str, tuple[int, int]]).decode


def positions_of(webhook: Entry[Webhook], shelf: Views) -> dict[str, int]:
    """Its `since`, in this store."""
    moved = _decode(value_at(shelf, _key(webhook)) or b"{}")
    return {
        name: moved[name][1] if name in moved and moved[name][0] == saved else saved
        for name, saved in webhook.spec.since.items()
    }


def positions_row(webhook: Entry[Webhook], positions: dict[str, int]) -> dict[bytes, bytes]:
    moved = {name: (saved, positions[name]) for name, saved in webhook.spec.since.items()}
    return {_key(webhook): encode(moved)}


def _key(webhook: Entry[Webhook]) -> bytes:
    return Shelf.WEBHOOK_POSITIONS + webhook.id.encode()
