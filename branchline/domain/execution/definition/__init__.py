"""The definition language: from YAML, JSON or an object to a checked `Graph`."""

from branchline.domain.execution.definition.compiling import compile_definition
from branchline.domain.execution.definition.problems import InvalidDefinition, Problem

__all__ = ["InvalidDefinition", "Problem", "compile_definition"]
