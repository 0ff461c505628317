"""Showing a transfer's progress on a text stream."""

import time
from typing import NoReturn, Self, TextIO

from tqdm import tqdm


class StreamReporter:
    """Draws a bar on a terminal. Anywhere else, writes a plain line now and then."""

    def __init__(
        self, stream: TextIO, seconds_between_lines: float = 5.0, unit: str = "events"
    ) -> None:
        self._unit = unit
        self._stream = stream
        self._interval = seconds_between_lines
        self._last_line = time.monotonic()
        self._bar: tqdm[NoReturn] | None = None
        self._name = ""
        self._total: int | None = None
        self._done = 0

    def stage(self, name: str, total: int | None = None) -> None:
        self._clear()
        self._name, self._total, self._done = name, total, 0
        if self._stream.isatty():
            self._bar = tqdm(
                desc=name, total=total, unit=f" {self._unit}", file=self._stream, leave=False
            )

    def advance(self, events: int) -> None:
        self._done += events
        if self._bar is not None:
            self._bar.update(events)
        elif time.monotonic() - self._last_line >= self._interval:
            self._last_line = time.monotonic()
            of_total = "" if self._total is None else f" of {self._total:,}"
            self.note(f"{self._name}: {self._done:,}{of_total} {self._unit}")

    def note(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        print(message, file=self._stream, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
