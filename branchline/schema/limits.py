"""How large a query is, judged before it runs, and what its reply may cost, counted as it does."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from graphql import (
    DocumentNode,
    ExecutableDefinitionNode,
    FieldNode,
    FragmentDefinitionNode,
    FragmentSpreadNode,
    InlineFragmentNode,
    OperationDefinitionNode,
    SelectionSetNode,
    value_from_ast_untyped,
)

from branchline.application.history.event_pages import MAX_EVENTS_A_PAGE
from branchline.application.process.limits import Limits
from branchline.domain.errors import LimitExceeded, quoted
from branchline.domain.json_values import Json


class Allowance:
    def __init__(self, limit: int, unit: str) -> None:
        self._limit = limit
        self._unit = unit
        self.left = limit

    def spend(self, amount: int) -> None:
        self.left -= amount
        if self.left < 0:
            raise self.refusal()

    def refusal(self) -> LimitExceeded:
        return LimitExceeded(
            f"One reply may take at most {self._limit} {self._unit}. "
            "Ask for smaller pages or fewer fields.",
            field="query",
        )


class Budget:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.nodes = Allowance(limits.max_reply_nodes, "nodes")
        self.fields = Allowance(limits.max_reply_fields, "fields")
        self.bytes = Allowance(limits.max_reply_bytes, "bytes")
        self.reads = Allowance(limits.max_reply_reads, "reads")

    @property
    def refusal(self) -> LimitExceeded | None:
        for allowance in (self.nodes, self.fields, self.bytes, self.reads):
            if allowance.left < 0:
                return allowance.refusal()
        return None

    def check(self) -> None:
        """Stop work that was queued before a limit was passed."""
        if refusal := self.refusal:
            raise refusal


class _Shape(NamedTuple):
    depth: int = 0
    fields: int = 0
    aliases: int = 0
    nodes: int = 0
    copies: int = 0
    """Aliases of `nodes` and `edges` at this level, each of which lists the page again."""

    def beside(self, other: "_Shape") -> "_Shape":
        return _Shape(
            max(self.depth, other.depth),
            self.fields + other.fields,
            self.aliases + other.aliases,
            self.nodes + other.nodes,
            self.copies + other.copies,
        )


class _Measure:
    """Counts as if fragments were written out, but walks each of them once."""

    def __init__(self, document: DocumentNode, variables: Mapping[str, Json]) -> None:
        self._variables = dict(variables)
        self._fragments = _fragments_of(document)
        self.spread: dict[str, _Shape] = {}

    def selections(self, selection_set: SelectionSetNode | None) -> _Shape:
        total = _Shape()
        for node in selection_set.selections if selection_set else ():
            if isinstance(node, FieldNode):
                total = total.beside(self._field(node))
            elif isinstance(node, InlineFragmentNode):
                total = total.beside(self.selections(node.selection_set))
            elif isinstance(node, FragmentSpreadNode):
                total = total.beside(self._fragment(node.name.value)).beside(_Shape(fields=1))
        return total

    def _field(self, node: FieldNode) -> _Shape:
        inner = self.selections(node.selection_set)
        size = self._page_size(node)
        nodes = inner.nodes if size is None else size * (max(inner.copies, 1) + inner.nodes)
        is_copy = bool(node.alias) and node.name.value in ("nodes", "edges")
        aliases = inner.aliases + bool(node.alias)
        return _Shape(inner.depth + 1, inner.fields + 1, aliases, nodes, is_copy)

    def _fragment(self, name: str) -> _Shape:
        if name not in self.spread:
            # Unknown and circular fragments count as nothing. Validation refuses them.
            self.spread[name] = _Shape()
            if name in self._fragments:
                self.spread[name] = self.selections(self._fragments[name].selection_set)
        return self.spread[name]

    def _page_size(self, node: FieldNode) -> int | None:
        for argument in node.arguments or ():
            if argument.name.value in ("first", "last"):
                size = value_from_ast_untyped(argument.value, self._variables)
                # A size that no list allows is left for its own field to refuse by name.
                if isinstance(size, int) and 0 <= size <= MAX_EVENTS_A_PAGE:
                    return size
        return None


def check_document(document: DocumentNode, limits: Limits) -> None:
    """Refuse a document that would be slow to validate or run, whatever its variables."""
    measure, total = _Measure(document, {}), _Shape()
    for node in document.definitions:
        if isinstance(node, OperationDefinitionNode):
            total = total.beside(measure.selections(node.selection_set))
    used = set(measure.spread)
    for node in document.definitions:
        if isinstance(node, FragmentDefinitionNode):
            if node.name.value not in used:
                total = total.beside(measure.selections(node.selection_set))
            used.discard(node.name.value)
    for found, limit, what in (
        (total.depth, limits.max_query_depth, "levels of depth"),
        (total.aliases, limits.max_aliases, "aliases"),
        (total.fields, limits.max_query_fields, "fields"),
    ):
        if found > limit:
            raise LimitExceeded(
                f"A query may have at most {limit} {what}, counting each use of a fragment.",
                field="query",
            )


def check_nodes(
    document: DocumentNode,
    operation: OperationDefinitionNode,
    variables: Mapping[str, Json],
    limits: Limits,
) -> None:
    """Refuse an operation whose page sizes multiply to too many nodes."""
    defaults = {
        declared.variable.name.value: value_from_ast_untyped(declared.default_value)
        for declared in operation.variable_definitions or ()
        if declared.default_value
    }
    shape = _Measure(document, {**defaults, **variables}).selections(operation.selection_set)
    Budget(limits).nodes.spend(shape.nodes)


def check_repeats(document: DocumentNode, limits: Limits) -> None:
    """Validation compares every pair of fields that merge. Call this after `check_document`."""
    fragments = _fragments_of(document)

    def places(
        selections: SelectionSetNode | None, above: tuple[str, ...], inside: frozenset[str]
    ) -> Iterator[tuple[str, ...]]:
        for node in selections.selections if selections else ():
            if isinstance(node, FieldNode):
                place = (*above, (node.alias or node.name).value)
                yield place
                yield from places(node.selection_set, place, inside)
            elif isinstance(node, InlineFragmentNode):
                yield from places(node.selection_set, above, inside)
            elif isinstance(node, FragmentSpreadNode):
                yield ()
                name = node.name.value
                if name in fragments and name not in inside:
                    yield from places(fragments[name].selection_set, above, inside | {name})

    # Only circular fragments, which validation refuses, can outlast these steps.
    steps = limits.max_query_fields * limits.max_query_depth
    for definition in document.definitions:
        if isinstance(definition, ExecutableDefinitionNode):
            found = Counter(islice(places(definition.selection_set, (), frozenset()), steps))
            steps -= found.total()
            for place, count in found.items():
                if place and count > limits.max_field_repeats:
                    raise LimitExceeded(
                        f"A query may select one name at most {limits.max_field_repeats} times "
                        f"in one place, and {quoted(place[-1])} is there {count} times.",
                        field="query",
                    )


def _fragments_of(document: DocumentNode) -> dict[str, FragmentDefinitionNode]:
    definitions = document.definitions
    return {one.name.value: one for one in definitions if isinstance(one, FragmentDefinitionNode)}
