"""Query text to a parsed and validated document, once for each text."""

import asyncio
from collections.abc import Sequence

from graphql import DocumentNode, GraphQLError, GraphQLSchema, parse, validate

from branchline.application.cache import Cache
from branchline.application.limits import MIB, Limits
from branchline.domain.errors import BranchlineError, LimitExceeded
from branchline.schema.shape import check_document

_CACHE_BYTES = 16 * MIB
_BYTES_A_CHARACTER = 150
"""What a syntax tree and its tokens take, at most, for each character of text."""
_MOST_ERRORS = 20


class Refused(Exception):
    """The operation was not started, for these reasons."""

    def __init__(self, *errors: GraphQLError | BranchlineError) -> None:
        self.errors: Sequence[GraphQLError | BranchlineError] = errors


class Documents:
    def __init__(self, schema: GraphQLSchema, limits: Limits) -> None:
        self._schema = schema
        self._limits = limits
        self._cache: Cache[DocumentNode] = Cache(_CACHE_BYTES)

    async def get(self, query: str) -> DocumentNode:
        document = self._cache.get(query)
        if document is None:
            document = await asyncio.to_thread(self._read, query)
            self._cache.put(query, document, len(query) * _BYTES_A_CHARACTER)
        return document

    def _read(self, query: str) -> DocumentNode:
        try:
            document = parse(query, max_tokens=self._limits.max_query_tokens)
            check_document(document, self._limits)
            errors = validate(self._schema, document, max_errors=_MOST_ERRORS)
        except RecursionError:
            raise Refused(LimitExceeded("The query is nested too deeply.", field="query")) from None
        except ValueError:
            raise Refused(LimitExceeded("A number has too many digits.", field="query")) from None
        except LimitExceeded as error:
            raise Refused(error) from None
        except GraphQLError as error:
            if "Document contains more than" not in error.message:
                raise Refused(error) from None
            message = (
                f"A query may have at most {self._limits.max_query_tokens} tokens. "
                "Pass large values as variables."
            )
            raise Refused(LimitExceeded(message, field="query")) from None
        if errors:
            raise Refused(*errors)
        return document
