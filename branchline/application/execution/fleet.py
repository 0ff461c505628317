"""The use cases that read a store's workers and queues, which are common to all its users."""

from branchline.application.caller import Caller, Scope
from branchline.application.execution.board import Board, QueueDepth, Worker


class Fleet:
    """Empty on a store that workers cannot share."""

    def __init__(self, board: Board | None) -> None:
        self._board = board

    def workers(self, caller: Caller) -> list[Worker]:
        caller.require(Scope.ADMIN)
        return self._board.workers() if self._board else []

    def queues(self, caller: Caller) -> list[QueueDepth]:
        caller.require(Scope.ADMIN)
        return self._board.depths() if self._board else []

    def handlers(self) -> set[str]:
        workers = self._board.workers() if self._board else []
        return {name for worker in workers for name in worker.profile.handlers}
