"""JSON Schemas for inputs, outputs, answers and the state."""

from branchline.domain.execution.schemas.errors import InvalidSchema
from branchline.domain.execution.schemas.schema import Schema, compile_schema, incompatibility

__all__ = ["InvalidSchema", "Schema", "compile_schema", "incompatibility"]
