"""Graphs of tasks, generated or read from a file, and their form as a definition."""

import json
import math
import random
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

_MOST_PARENTS = 4


class Task(NamedTuple):
    name: str
    parents: list[str]
    seconds: float


def layered(count: int, seed: int = 1) -> list[Task]:
    """Layers twice as wide as there are layers. A task has up to four parents in the one above."""
    chance, width = random.Random(seed), math.ceil(math.sqrt(2 * count))
    tasks: list[Task] = []
    for number in range(count):
        layer = number // width
        above = [task.name for task in tasks[max(layer - 1, 0) * width : layer * width]]
        parents = chance.sample(above, min(chance.randint(1, _MOST_PARENTS), len(above)))
        tasks.append(Task(f"task_{number}", parents, chance.randint(1, 60)))
    return tasks


def read(path: Path) -> list[Task]:
    """One JSON object a line, with `name`, `parents` and `seconds`."""
    rows = [json.loads(line) for line in path.read_text("utf-8").splitlines() if line.strip()]
    return [Task(row["name"], row["parents"], row["seconds"]) for row in rows]


def with_descendants(tasks: list[Task], name: str) -> set[str]:
    children: defaultdict[str, list[str]] = defaultdict(list)
    for task in tasks:
        for parent in task.parents:
            children[parent].append(task.name)
    found, pending = {name}, [name]
    while pending:
        new = set(children[pending.pop()]) - found
        found |= new
        pending += new
    return found


def document(name: str, tasks: list[Task]) -> dict[str, Any]:
    """Each task calls the handler `task` with its `name`, and its `parents`' outputs."""
    modules = [
        {
            "name": task.name,
            "run": "task",
            "dependsOn": task.parents,
            "input": {
                "name": task.name,
                "parents": [f"${{{{ results[{json.dumps(one)}] }}}}" for one in task.parents],
            },
        }
        for task in tasks
    ]
    return {"name": name, "modules": modules}
