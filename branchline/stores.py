"""What a store in another package is written with. See docs/reference/stores.md."""

from branchline.adapters.stores import open_store
from branchline.adapters.stores.memory import MemoryViews
from branchline.application.storage.store import Change, Eraser, KeyRange, Slice, Store, Views

__all__ = ["Change", "Eraser", "KeyRange", "MemoryViews", "Slice", "Store", "Views", "open_store"]
