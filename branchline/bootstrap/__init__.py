"""The composition root: the one place where adapters are wired to ports."""

from branchline.bootstrap.engine import Engine
from branchline.bootstrap.services import Services

__all__ = ["Engine", "Services"]
