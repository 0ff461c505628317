"""A store on PostgreSQL."""

from branchline.adapters.stores.postgres.store import PostgresStore

__all__ = ["PostgresStore"]
