"""The state as one scope of a run sees it."""

from collections.abc import Iterable, Iterator, Mapping

from branchline.domain.history.edits import Edit, Op
from branchline.domain.json_values import Json

# A token's writes are stored under these keys, which the workflow's own state ignores.
TOKEN_MAPPED = "_token_mapped"
TOKEN_APPENDED = "_token_appended"


class State(Mapping[str, Json]):
    """Its own writes, in front of whatever the state outside it holds at the moment."""

    __slots__ = ("_own_lists", "_values", "outer")

    def __init__(self, outer: "State | None" = None) -> None:
        self.outer = outer
        self._values: dict[str, Json] = {}
        self._own_lists: set[str] = set()

    def __getitem__(self, key: str) -> Json:
        if key in self._values or self.outer is None:
            return self._values[key]
        return self.outer[key]

    def __iter__(self) -> Iterator[str]:
        # Sorted, because the order in which parallel modules wrote is a matter of timing.
        return iter(sorted({*self._values, *(self.outer or ())}))

    def __len__(self) -> int:
        return len(self._values) if self.outer is None else len({*self._values, *self.outer})

    def apply(self, edits: Iterable[Edit]) -> None:
        """A list is copied before it is first extended, since an event or another scope has it."""
        for op, key, value in edits:
            if op is not Op.EXTEND:
                self._own_lists.discard(key)
                if op is Op.SET:
                    self._values[key] = value
                else:
                    self._values.pop(key, None)
            elif key in self._own_lists:
                self._values[key].extend(value)
            else:
                before = self.get(key)
                self._values[key] = [*(before if isinstance(before, list) else ()), *value]
                self._own_lists.add(key)
