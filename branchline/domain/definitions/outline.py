"""The tree of modules as written: their kinds, their names and what each waits for."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from branchline.domain.definitions.dependencies import Dependencies
from branchline.domain.definitions.graph import MAX_MODULES, MAX_NESTING, Kind
from branchline.domain.definitions.key_checks import fitted
from branchline.domain.definitions.language import ACTIONS, ModuleEntry
from branchline.domain.definitions.problems import Problems, suggestion
from branchline.domain.errors import quoted
from branchline.domain.json_values import Json, Path, kind_of, spelled
from branchline.domain.work_limit import spend

_NAMES_OF_A_CYCLE = 8
_COST_OF_A_MODULE = 80
_COST_OF_AN_EDGE = 20
_KEYS = {name: field.alias or name for name, field in ModuleEntry.model_fields.items()}
_CALLED = {
    Kind.RUN: "a module with `run` or `tool`",
    Kind.ASK: "a module with `ask`",
    Kind.SLEEP: "a module with `sleep`",
    Kind.RECEIVE: "a module with `receive`",
    Kind.CHILD: "a module with `workflow`",
    Kind.GROUP: "a group",
    Kind.FAN_OUT: "a fan-out",
}
_KINDS = {"ask": Kind.ASK, "sleep": Kind.SLEEP, "receive": Kind.RECEIVE, "workflow": Kind.CHILD}
_ONLY_FOR = {
    "input": (Kind.RUN, Kind.CHILD),
    **dict.fromkeys(("inputSchema", "retry", "queue", "priority", "effect"), (Kind.RUN,)),
    "timeout": (Kind.RUN, Kind.ASK, Kind.RECEIVE, Kind.CHILD),
    **dict.fromkeys(("as", "concurrency", "merge", "keepTokens"), (Kind.FAN_OUT,)),
}
_ONE_OF = (
    "A module has exactly one of `run`, `tool`, `ask`, `sleep`, `receive`, `workflow`, `modules`, "
    "or `forEach` with `modules`."
)


@dataclass(eq=False, slots=True)
class Entry:
    """One module's place in the document."""

    name: str
    path: Path
    keys: ModuleEntry
    faulty: set[str]
    """Keys that were refused. Nothing is concluded from their absence."""
    kind: Kind
    level: "Level"
    body: "Level | None" = None
    depends_on: tuple[str, ...] = ()

    @property
    def loops(self) -> bool:
        stated = self.keys.until is not None or self.keys.max_rounds is not None
        return stated or not self.faulty.isdisjoint(("until", "maxRounds"))


@dataclass(eq=False)
class Level:
    """One list of modules."""

    container: Entry | None
    entries: dict[str, Entry] = field(default_factory=dict)
    ordering: Dependencies = field(init=False)
    is_ordered: bool = True
    """False if a problem leaves the order in doubt. What depends on it is then not checked."""


def outward(entry: Entry | None) -> Iterator[Entry]:
    """A module, and then each container around it."""
    while entry is not None:
        yield entry
        entry = entry.level.container


class Outline:
    def __init__(self, modules: Json, problems: Problems) -> None:
        self._problems = problems
        self.entries: list[Entry] = []
        """In the order written."""
        self.named: dict[str, Entry] = {}
        self.levels: list[Level] = []
        """Each before those inside it."""
        self.top = self._level(modules if isinstance(modules, list) else [], None, 0)
        for level in self.levels:
            self._order(level)

    def _level(self, modules: list[Json], container: Entry | None, depth: int) -> Level:
        level = Level(container)
        self.levels.append(level)
        for index, written in enumerate(modules):
            path = (*(container.path if container else ()), "modules", index)
            if len(self.entries) == MAX_MODULES:
                self._problems.add(path, f"A definition may have at most {MAX_MODULES:,} modules.")
                self._problems.refuse_if_any()
            if not isinstance(written, dict):
                message = f"Expected a module, as in {{name: …, run: …}}, got {kind_of(written)}."
                self._problems.add(path, message)
                level.is_ordered = False
                continue
            entry = self._entry(written, path, level)
            if entry.keys.modules is None:
                continue
            if depth == MAX_NESTING:
                message = f"Groups and fan-outs may be nested at most {MAX_NESTING} deep."
                self._problems.add((*path, "modules"), message)
            else:
                entry.body = self._level(written["modules"], entry, depth + 1)
        return level

    def _entry(self, written: Json, path: Path, level: Level) -> Entry:
        edges = (written.get("dependsOn"), written.get("dataFlow"))
        count = sum(len(each) for each in edges if isinstance(each, list | dict))
        spend(_COST_OF_A_MODULE + _COST_OF_AN_EDGE * count)
        keys, faulty = fitted(ModuleEntry, written, path, self._problems)
        kind = _kind_of_module(keys, faulty, path, self._problems)
        name = spelled(path) if "name" in faulty else keys.name
        if name in self.named:
            self._problems.add(
                (*path, "name"),
                f"The name {quoted(name)} is taken by {spelled(self.named[name].path)}. "
                "Names are unique in the whole definition.",
            )
            name = spelled(path)
        if "dependsOn" in faulty:
            level.is_ordered = False
        entry = level.entries[name] = self.named[name] = Entry(
            name, path, keys, faulty, kind, level
        )
        self.entries.append(entry)
        return entry

    def _order(self, level: Level) -> None:
        above: tuple[str, ...] = ()
        for entry in level.entries.values():
            entry.depends_on = above if entry.keys.depends_on is None else self._stated(entry)
            above = (entry.name,)
        level.ordering = Dependencies(
            {name: each.depends_on for name, each in level.entries.items()}
        )
        for cycle in level.ordering.cycles():
            level.is_ordered = False
            self._report_cycle([level.entries[name] for name in cycle])

    def _stated(self, entry: Entry) -> tuple[str, ...]:
        found: dict[str, None] = {}
        for index, name in enumerate(entry.keys.depends_on or ()):
            if name in entry.level.entries:
                found[name] = None
                continue
            entry.level.is_ordered = False
            if name in self.named:
                message = (
                    f"{quoted(name)} is in another list, at {spelled(self.named[name].path)}. "
                    "A module depends only on those of its own list: put the dependency on the "
                    "group or fan-out instead."
                )
            else:
                near = suggestion(name, entry.level.entries)
                message = f"No module is named {quoted(name)}.{near}"
            self._problems.add((*entry.path, "dependsOn", index), message)
        return tuple(found)

    def _report_cycle(self, cycle: list[Entry]) -> None:
        # The implied dependency points upward, so every cycle has a stated one.
        start = next(at for at, entry in enumerate(cycle) if entry.keys.depends_on is not None)
        cycle = cycle[start:] + cycle[:start]
        names = [quoted(entry.name) for entry in cycle[:_NAMES_OF_A_CYCLE]]
        if len(cycle) > _NAMES_OF_A_CYCLE:
            names.append(f"({len(cycle) - _NAMES_OF_A_CYCLE:,} more)")
        message = f"There is a cycle: {' → '.join([*names, names[0]])}. Each waits for the next."
        if any(entry.keys.depends_on is None for entry in cycle):
            message += (
                " With no dependsOn, a module waits for the one above; `dependsOn: []` does not."
            )
        self._problems.add((*cycle[0].path, "dependsOn"), message)


def _kind_of_module(keys: ModuleEntry, faulty: set[str], path: Path, problems: Problems) -> Kind:
    """If that is unclear, a problem is added and the likeliest kind returned."""
    given = {_KEYS[name] for name in keys.model_fields_set}
    meant = given | faulty
    actions = [key for key in ACTIONS if key in meant]
    if "forEach" in meant:
        kind = Kind.FAN_OUT
    elif "modules" in meant:
        kind = Kind.GROUP
    else:
        kind = next((kind for key, kind in _KINDS.items() if key in meant), Kind.RUN)

    if kind is Kind.FAN_OUT and "modules" not in meant:
        problems.add(
            (*path, "forEach"),
            "A fan-out runs a list of `modules` for each item. Write it as {name: all, forEach: "
            '[…], modules: [{name: one, run: …, input: {value: "${{ item }}"}}]}.',
        )
    elif not actions:
        problems.add(path, f"This module has nothing to do. {_ONE_OF}")
    elif len(actions) > 1:
        if len(stated := [key for key in actions if key in given]) > 1:
            problems.add(path, f"This module has both `{stated[0]}` and `{stated[1]}`. {_ONE_OF}")
    else:
        for key, kinds in _ONLY_FOR.items():
            if key in given and kind not in kinds:
                allowed = " or ".join(_CALLED[each] for each in kinds)
                problems.add(
                    (*path, key), f"`{key}` is for {allowed}, and this is {_CALLED[kind]}."
                )
    return kind
