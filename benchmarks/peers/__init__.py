"""Branchline beside DBOS and LangGraph. The peers' interpreter need not have Branchline."""

from benchmarks.peers.suite import run

__all__ = ["run"]
