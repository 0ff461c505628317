"""The operations that both clients have."""

from abc import abstractmethod
from typing import Self

from branchline.client.interface.catalog import CatalogOperations
from branchline.client.interface.conversations import ConversationOperations
from branchline.client.interface.execution import ExecutionOperations
from branchline.client.interface.memory import MemoryOperations


class Client(ExecutionOperations, CatalogOperations, ConversationOperations, MemoryOperations):
    """Made by `branchline.connect`, and safe to share between threads.

    Where a method takes a branch, give a Branch or its id. A Workflow or its id stands for the
    branch that is current at that moment. Failures raise a `BranchlineError`.
    """

    @abstractmethod
    def close(self) -> None:
        """Release the client's connections, and stop its engine if it has one."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
