"""Where a turn is taken: on the loop, with other branches' turns, or on a thread of its own."""

import asyncio
from collections.abc import Callable
from functools import partial

from branchline.application.execution.advancing import Advancing, Order, Turn
from branchline.application.execution.runs import InUse

_TURNS_A_COMMIT = 128

_Outcome = Turn | Exception | None
_Waiting = list[tuple[Order, asyncio.Future[_Outcome]]]


class Turns:
    """Threads that each take a turn spend most of their time handing the interpreter around."""

    def __init__(self, advancing: Advancing, is_alone: Callable[[], bool]) -> None:
        self._advancing = advancing
        self._is_alone = is_alone
        self._waiting: _Waiting = []
        self._is_busy = False

    async def take(self, order: Order, *, is_short: bool) -> Turn | None:
        """A short turn only takes in a result, on a branch that is in memory."""
        loop = asyncio.get_running_loop()
        outcome: _Outcome = None
        if is_short and self._is_alone():
            [outcome] = self._advancing.turns([order])
        elif is_short:
            self._waiting.append((order, taken := loop.create_future()))
            if not self._is_busy:
                self._is_busy = True
                loop.call_soon(self._take_waiting)
            outcome = await taken
        if not is_short or isinstance(outcome, InUse):
            [outcome] = await loop.run_in_executor(None, self._advancing.turns, [order], True)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _take_waiting(self) -> None:
        batch = [one for one in self._waiting[:_TURNS_A_COMMIT] if not one[1].cancelled()]
        del self._waiting[:_TURNS_A_COMMIT]
        orders = [order for order, _ in batch]
        taking = asyncio.get_running_loop().run_in_executor(None, self._advancing.turns, orders)
        taking.add_done_callback(partial(self._hand_back, batch))

    def _hand_back(self, batch: _Waiting, taking: asyncio.Future[list[_Outcome]]) -> None:
        if taking.cancelled():
            return
        error = taking.exception()
        outcomes = [error] * len(batch) if isinstance(error, Exception) else taking.result()
        for (_, taken), outcome in zip(batch, outcomes, strict=True):
            if not taken.cancelled():
                taken.set_result(outcome)
        self._is_busy = bool(self._waiting)
        if self._is_busy:
            self._take_waiting()
