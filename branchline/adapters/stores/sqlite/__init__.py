"""A store in one SQLite file, which several processes may share."""

from branchline.adapters.stores.sqlite.store import SqliteStore

__all__ = ["SqliteStore"]
