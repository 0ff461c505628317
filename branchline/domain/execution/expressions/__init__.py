"""CEL expressions inside JSON. docs/reference/expressions.md describes the language."""

from branchline.domain.execution.expressions.errors import ExpressionError, InvalidTemplate
from branchline.domain.execution.expressions.template import Reference, Template, compile_template

__all__ = ["ExpressionError", "InvalidTemplate", "Reference", "Template", "compile_template"]
