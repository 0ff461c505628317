"""The thread that keeps the token tables up to date, apart from the engine's."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from branchline.application.execution.token_tables.view import TokenTables
from branchline.domain.errors import BranchlineError

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.15
_SECONDS_AFTER_FAILURE = 2
_SECONDS_TO_CATCH_UP = 30


class TokenFollower:
    def __init__(self, tables: TokenTables) -> None:
        self._tables = tables
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="branchline-tokens", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Catch up first. Whatever that leaves is taken up at the next start."""
        self._stopping.set()
        self._thread.join(_SECONDS_TO_CATCH_UP)

    def _run(self) -> None:
        pause = _POLL_SECONDS
        while not self._stopping.wait(pause):
            pause = _SECONDS_AFTER_FAILURE
            with _logging_failure():
                pause = 0 if self._tables.step() else _POLL_SECONDS
        with _logging_failure():
            self._tables.catch_up()


@contextmanager
def _logging_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        is_expected = isinstance(error, BranchlineError)
        logger.warning("the token tables are behind: %s", error, exc_info=not is_expected)
