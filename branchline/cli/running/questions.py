"""A branch's open questions: how each reads in a terminal, and asking them oldest first."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from branchline.cli.printing import counted
from branchline.cli.running.branches import Followed
from branchline.cli.running.terminal import Keyboard, Screen
from branchline.client.values import Event
from branchline.domain.errors import BadInput, BranchlineError, Conflict, LimitExceeded
from branchline.domain.history.events import EventType
from branchline.domain.history.execution_plan import Address
from branchline.domain.history.interactions import INTERACTION_ID
from branchline.domain.json_schema import Schema, compile_schema
from branchline.domain.json_text import parse_json
from branchline.domain.json_values import Json, checked

# Only a guard for the stack: the engine applies the limit that is set.
_DEEPEST = 250
_YES_OR_NO = {"y": True, "yes": True, "n": False, "no": False}
_HINTS = {
    "string": "Type text.",
    "boolean": "Type yes or no.",
    "integer": "Type a whole number.",
    "number": "Type a number.",
}


@dataclass(frozen=True)
class Question:
    id: str
    place: str
    prompt: str
    options: list[Json] | None
    schema: Schema | None
    branch_id: str = ""

    def lines(self) -> list[str]:
        first, *rest = self.prompt.rstrip("\n").split("\n")
        heading = [f"{self.place} asks: {first}", *(f"  {line}" for line in rest)]
        if self.options is None:
            return [*heading, f"  {self._hint()}"]
        numbered = self._is_numbered
        return heading + [
            f"  {f'{number})' if numbered else '-'} {_label(option)}"
            for number, option in enumerate(self.options, start=1)
        ]

    def value_of(self, line: str) -> Json:
        """Raises BadInput for a line that stands for nothing. The engine judges the value."""
        if any("\udc80" <= character <= "\udcff" for character in line):
            raise BadInput("This answer is in a legacy code page. Send it as UTF-8.")
        if self.options is not None:
            return self._option(self.options, line.strip())
        readings: list[Json] = []
        try:
            readings.append(_parsed(line))
        except BranchlineError as error:
            # A mistake in what was meant as JSON must not turn it into text.
            if line.lstrip().startswith(("{", "[", '"')) and not self._fits(line):
                raise BadInput(error.message) from None
        readings.append(line)
        if (word := line.strip().lower()) in _YES_OR_NO:
            readings.append(_YES_OR_NO[word])
        return next(filter(self._fits, readings), readings[0])

    @property
    def _is_numbered(self) -> bool:
        """Among the options 2, 4 and 8, an answer of 2 must not mean the second."""
        return not any(_label(option).isdecimal() for option in self.options or ())

    def _option(self, options: list[Json], text: str) -> Json:
        if self._is_numbered:
            for number, option in enumerate(options, start=1):
                if text == str(number):
                    return option
        spellings = (
            (_label, text),
            (_as_json, _normalised(text)),
            (lambda option: _label(option).casefold(), text.casefold()),
        )
        for spell, typed in spellings:
            if matching := [option for option in options if spell(option) == typed]:
                return matching[0]
        if (meant := _YES_OR_NO.get(text.lower())) is not None and any(
            option is meant for option in options
        ):
            return meant
        or_number = f", or its number from 1 to {len(options)}" if self._is_numbered else ""
        raise BadInput(f"Type one of the options{or_number}.")

    def _fits(self, value: Json) -> bool:
        return self.schema is not None and self.schema.problem(value) is None

    def _hint(self) -> str:
        if self.schema is None:
            return "Type JSON or plain text."
        document = self.schema.document
        kind = document.get("type") if isinstance(document, dict) else None
        if not (isinstance(kind, str) and kind in _HINTS):
            return f"Type one line of JSON that fits {_as_json(document)}."
        rules = {key: value for key, value in document.items() if key != "type"}
        return _HINTS[kind] + (f" It must fit {_as_json(rules)}." if rules else "")


def _label(option: Json) -> str:
    return option if isinstance(option, str) else _as_json(option)


def _as_json(value: Json) -> str:
    return json.dumps(value, ensure_ascii=False, sort_keys=True)


def _normalised(text: str) -> str | None:
    try:
        return _as_json(_parsed(text))
    except BranchlineError:
        return None


def _parsed(text: str) -> Json:
    return checked(parse_json(text), "", _DEEPEST)


class Prompts:
    def __init__(
        self,
        screen: Screen,
        keyboard: Keyboard,
        respond: Callable[[str, str, Json], object],
    ) -> None:
        self._screen = screen
        self._keyboard = keyboard
        self._respond = respond
        self.open: dict[str, Question] = {}
        self._asked: Question | None = None
        self._skipping_a_line = False

    @property
    def cannot_go_on(self) -> bool:
        return bool(self.open) and self._keyboard.has_ended

    @property
    def branch_ids(self) -> list[str]:
        """Those with an open question."""
        return list(dict.fromkeys(question.branch_id for question in self.open.values()))

    def take(self, followed: Followed, event: Event) -> None:
        data, name = event.data, event.module_name or ""
        if event.type is EventType.INTERACTION_REQUESTED:
            module = followed.graph.modules.get(name)
            stated = compile_schema(data["schema"]) if not module and "schema" in data else None
            self.open[event.id] = Question(
                event.id,
                followed.place(Address.read(name, data)),
                data["prompt"],
                data.get("options"),
                module.answer_schema if module else stated,
                followed.branch.id,
            )
        elif (closed := self.open.pop(data.get(INTERACTION_ID), None)) and closed is self._asked:
            self.stop()
            self._screen.say(f"The question of {closed.place} {_how_it_closed(event)}.", "yellow")

    def withdraw(self, branch_ids: Sequence[str]) -> None:
        """Drop the questions of branches that have been deleted."""
        self.open = {key: one for key, one in self.open.items() if one.branch_id not in branch_ids}
        if (asked := self._asked) and asked.id not in self.open:
            self.stop()
            self._screen.say(f"The question of {asked.place} was deleted with its run.", "yellow")

    def watch(self) -> bool:
        """Ask, or take an answer if one has come. True if there is more to do at once."""
        if not self.open or self._keyboard.has_ended:
            return False
        if self._asked is None:
            self._ask(next(iter(self.open.values())))
        line = self._keyboard.line()
        if line is None and not self._keyboard.has_ended:
            return False
        question, self._asked = self._asked, None
        self._screen.leave_prompt(line_ended=line is not None)
        if self._skipping_a_line:
            self._skipping_a_line = False
        elif question and line and line.strip():
            self._answer(question, line)
        return True

    def stop(self) -> None:
        """Stop waiting for an answer. Nothing typed for it goes to another, or to the shell."""
        if self._asked:
            self._asked = None
            self._skipping_a_line = self._keyboard.discard_typing()
            self._screen.leave_prompt(line_ended=False)

    def _ask(self, question: Question) -> None:
        self._asked = question
        if self._skipping_a_line:
            self._screen.prompt("What you were typing is dropped. Press Enter to go on. ")
            return
        self._keyboard.discard_typing()
        heading, *details = question.lines()
        self._screen.say(heading, "cyan")
        for line in details:
            self._screen.say(line)
        if others := len(self.open) - 1:
            self._screen.say(f"  ({counted(others, 'more question')} open)")
        if self._keyboard.is_terminal:
            self._screen.prompt("> ")

    def _answer(self, question: Question, line: str) -> None:
        if not self._keyboard.is_terminal:
            self._screen.say(f"> {line}")
        try:
            self._respond(question.branch_id, question.id, question.value_of(line))
        except (BadInput, LimitExceeded) as error:
            self._screen.say(error.message, "red")
            return
        except Conflict as error:
            self._screen.say(error.message, "yellow")
        del self.open[question.id]


def _how_it_closed(event: Event) -> str:
    if "reusedFrom" in event.data:
        return "has the answer that it had before"
    if event.type is EventType.MODULE_ERROR:
        return "timed out" if event.data["error"]["type"] == "Timeout" else "failed"
    return "was withdrawn" if event.type is EventType.MODULE_ABORTED else "was answered elsewhere"
