"""Episodes and entities in Graphiti, on FalkorDB or Neo4j."""

import logging
import os

# Graphiti reports its use to its makers, reads any .env above it as it is imported, and logs the
# parameters of a query that fails, which are users' text.
os.environ["GRAPHITI_TELEMETRY_ENABLED"] = "false"
logging.getLogger("graphiti_core").setLevel(logging.CRITICAL + 1)
_was_set = "PYTHON_DOTENV_DISABLED" in os.environ
os.environ.setdefault("PYTHON_DOTENV_DISABLED", "1")
try:
    from branchline.adapters.knowledge.graphiti.store import GraphitiKnowledge
finally:
    if not _was_set:
        del os.environ["PYTHON_DOTENV_DISABLED"]

__all__ = ["GraphitiKnowledge"]
