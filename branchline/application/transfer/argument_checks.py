"""Proving that a call's `inputEdits` can be applied, and give no more than a limit."""

from cachetools import LRUCache

from branchline.domain.errors import BadInput
from branchline.domain.functions.arguments import INPUT_EDITS
from branchline.domain.functions.edit_checks import EditCheck
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.events import Event
from branchline.domain.json_values import Json, key_path

_BASES_KEPT = 64


class ArgumentCheck:
    """Takes one branch's events in order, each before the run does."""

    def __init__(self, run: FunctionRun, max_bytes: int) -> None:
        self._run = run
        self._check = EditCheck(max_bytes)
        self._recent: LRUCache[tuple[int, str], Json] = LRUCache(_BASES_KEPT)
        """Without it, each edit of a transcript would be applied again for every later one."""

    def take(self, event: Event) -> None:
        for name, stored in event.data.get(INPUT_EDITS, {}).items():
            field = f"data.{INPUT_EDITS}"
            try:
                match stored:
                    case {"new": _} if len(stored) == 1:
                        continue
                    case {"of": [int(at), str(other)], "edit": edit} if len(stored) == 2:
                        old = self._base(at, other)
                        self._recent[event.sequence, name] = self._check.applied(old, edit)
                    case _:
                        raise BadInput("Expected `new`, or `of` with `edit`.")
            except BadInput as error:
                raise BadInput(error.message, field=key_path(name)).within(field) from None

    def _base(self, sequence: int, name: str) -> Json:
        if (sequence, name) in self._recent:
            return self._recent.pop((sequence, name))
        arguments = self._run.arguments(sequence)
        if name not in arguments:
            raise BadInput("`of` names no argument of an earlier call in this lineage.")
        return arguments[name]
