"""Relay-style connections over the use cases' pages."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

import strawberry

from branchline.application.pages import Page
from branchline.schema.context import Info
from branchline.schema.fields import resolver

Node = TypeVar("Node")
T = TypeVar("T")

FIRST = strawberry.argument(description="The page's size: 100 by default, and at most.")
AFTER = strawberry.argument(description="Start after this cursor of an earlier page.")


@strawberry.type(description="Where a page stands in its list.")
class PageInfo:
    has_next_page: bool = strawberry.field(description="Whether items follow this page.")
    has_previous_page: bool = strawberry.field(description="Whether items precede this page.")
    start_cursor: str | None = strawberry.field(description="The first item's cursor.")
    end_cursor: str | None = strawberry.field(description="The last item's cursor.")


@strawberry.type(description="An item and its place in a list.")
class Edge(Generic[Node]):
    node: Node = strawberry.field(description="The item.")
    cursor: str = strawberry.field(description="Pass this to page on from the item.")


@strawberry.type(description="One page of a list.")
class Connection(Generic[Node]):
    page: strawberry.Private[Page[Any]]
    nodes: list[Node] = strawberry.field(description="The page's items.")

    @classmethod
    def of(cls, info: Info, page: Page[T], node: Callable[[T], Node]) -> Self:
        info.context.count_nodes(len(page.items))
        return cls(page=page, nodes=[node(item) for item in page.items])

    @resolver("The page's items, each with its cursor.")
    def edges(self) -> list[Edge[Node]]:
        pairs = zip(self.nodes, self.page.cursors, strict=True)
        return [Edge(node=node, cursor=cursor) for node, cursor in pairs]

    @resolver("How to reach the neighbouring pages.")
    def page_info(self) -> PageInfo:
        cursors = self.page.cursors
        return PageInfo(
            has_next_page=self.page.has_next,
            has_previous_page=self.page.has_previous,
            start_cursor=cursors[0] if cursors else None,
            end_cursor=cursors[-1] if cursors else None,
        )

    @resolver("How many items pass the filters, on all pages.")
    async def total_count(self, info: Info) -> int:
        return await info.context.read(self.page.count)

    @resolver("How many pages of this size the list has.")
    async def total_pages(self, info: Info) -> int:
        count = await info.context.read(self.page.count)
        return -(-count // self.page.size) if self.page.size else 0
