import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import FileFinder, SourceFileLoader

import pytest

from branchline.application.fingerprints import fingerprint

PROGRAM = """
import lib
OWN = ["one"]
@app.task
def task(): return "two", OWN, lib.f(), lib.CONFIG, lib.N
# lib.py
CONFIG = ["three"]
N = 1
def f(): return "four"
"""
EDITS = [("agent", "one"), ("agent", "two"), ("lib", "three"), ("lib", "four")]

PORTABLE = '''
import dataclasses, enum, functools, pathlib, re, typing
from typing import Annotated, Optional, Union
import pydantic
from branchline.application.fingerprints import fingerprint

class Mode(enum.Enum):
    FAST = "fast"
    SLOW = "slow"

@dataclasses.dataclass(frozen=True)
class Limits:
    modes: frozenset = frozenset({"a", "b", Mode.FAST, Mode.SLOW})

class Pair(typing.NamedTuple):
    left: Optional[int] = None

class Reply(pydantic.BaseModel):
    """A reply.

    With two lines.
    """
    text: Annotated[str, pydantic.Field(description="é")]
    pair: Union[Pair, None] = None

Result = Reply | None
LIMITS, WORD, HERE = Limits(), re.compile(r"\\w+"), pathlib.Path(__file__).parent
TOOLS = {"size": lambda x: len(x)}

@functools.lru_cache(maxsize=2)
def helper(x, width=3):
    """Pads.

    Twice.
    """
    return f"{x!r:>{width}} {{a}}" "b" f"{x=}"

async def task(x: "Pair", *, mode=Mode.FAST) -> Result:
    return [helper(y) for y in WORD.findall(x) if LIMITS], TOOLS, HERE

print(fingerprint(task))
'''


@pytest.mark.parametrize(("module", "word"), EDITS)
def test_an_edit_on_disk_counts_only_once_it_is_loaded(projects, module, word):
    expected = projects.fingerprint(PROGRAM)
    edited = projects.fingerprint(PROGRAM.replace(word, "other word"))
    agent = projects.load(PROGRAM)
    projects.edit(f"{module}.py", word, "other word")
    assert fingerprint(agent.task) == expected
    importlib.reload(sys.modules[module])
    assert fingerprint(agent.task) == edited != expected


@pytest.mark.parametrize(("module", "word"), EDITS)
@pytest.mark.parametrize("is_cached", [False, True])
def test_old_code_never_passes_for_the_new_source(projects, module, word, is_cached):
    program = PROGRAM.replace("@app.task\n", "")
    edited = projects.fingerprint(program.replace(word, word.upper()))
    agent = projects.load(program)
    file = projects.folder / f"{module}.py"
    modified = file.stat().st_mtime + (0 if is_cached else 2)
    projects.edit(file.name, word, word.upper())
    os.utime(file, (modified, modified))
    if is_cached:  # the same second and size, so Python loads the old .pyc
        projects.unload()
        agent = importlib.import_module("agent")
    assert word.upper() not in str(agent.task())
    assert fingerprint(agent.task) != edited


def test_a_loader_that_changes_nothing_does_not_vouch_for_an_edited_file(projects, monkeypatch):
    class Loader(SourceFileLoader):
        """As beartype installs for every module."""

    monkeypatch.setattr(sys, "path_importer_cache", dict(sys.path_importer_cache))
    monkeypatch.setattr(
        sys, "path_hooks", [FileFinder.path_hook((Loader, [".py"])), *sys.path_hooks]
    )
    program = PROGRAM.replace("@app.task\n", "")
    edited = projects.fingerprint(program.replace("one", "other"))
    agent = projects.load(program)
    projects.edit("agent.py", "one", "other")
    assert type(agent.__loader__) is Loader
    assert fingerprint(agent.task) != edited


@pytest.mark.parametrize(("name", "value"), [("N", 2), ("f", lambda: "five")])
def test_rebinding_from_outside_is_seen(projects, monkeypatch, name, value):
    agent = projects.load(PROGRAM)
    before = fingerprint(agent.task)
    with monkeypatch.context() as patch:
        patch.setattr(agent.lib, name, value)
        assert fingerprint(agent.task) != before
    assert fingerprint(agent.task) == before


def test_a_constant_from_the_environment_counts(projects, monkeypatch):
    seen = set()
    for model in "ab":
        monkeypatch.setenv("MODEL", model)
        seen.add(projects.fingerprint("M = os.environ['MODEL']\ndef task(): return M\n"))
    assert len(seen) == 2


def test_a_notebook_cell_is_seen():
    notebook = {"__name__": "__main__", "_ih": []}

    def after(*cells):
        for cell in cells:
            notebook["_ih"].append(cell)
            exec(cell, notebook)
        return fingerprint(notebook["task"])

    first = after("C = {'a': 1}", "def f(): return 1", "def task(): return f(), C")
    assert after("other = C") == first
    assert len({first, after("C = {'a': 2}"), after("def f(): return 2")}) == 3


def test_a_function_that_pytest_rewrote_is_covered():
    def make(limit):
        def task(x):
            assert x < limit

        return task

    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_a_failing_import_is_tried_once(projects):
    program = "runs = []\ndef task():\n import lib\n lib.f()\n"
    agent = projects.load(program + "# lib.py\nimport agent\nagent.runs.append(1)\n1 / 0\n")
    assert fingerprint(agent.task) == fingerprint(agent.task)
    assert agent.runs == [1]


def test_no_code_of_a_users_object_runs(projects):
    agent = projects.load("""
        woken = []
        def wake(*args): woken.append(args)
        class Proxy:
            __getattr__ = __getattribute__ = __repr__ = __eq__ = __hash__ = __bool__ = wake
            __call__ = wake
            __class__ = __dict__ = __wrapped__ = size = property(wake)
        X = Proxy()
        Y = (X, functools.partial(X, a=X))
        def task(x=X): return X.size, Y
    """)
    agent.woken.clear()
    assert fingerprint(agent.task) == fingerprint(agent.task)
    assert fingerprint(agent.X) == fingerprint(agent.X)
    assert len(agent.woken) == 0


@pytest.mark.parametrize("handler", [len, dict, str.upper, os.path.join, None])
def test_anything_has_a_fingerprint_and_a_version_changes_it(handler):
    assert len(bytes.fromhex(fingerprint(handler))) == 8
    assert fingerprint(handler) == fingerprint(handler) != fingerprint(handler, "2")


def test_threads_agree_on_a_long_chain_of_helpers(projects):
    chain = "".join(f"def f{n}(): return f{n + 1}()\n" for n in range(1100))
    agent = projects.load(chain)
    with ThreadPoolExecutor(3) as pool:
        [before] = set(pool.map(fingerprint, [agent.f0] * 3))
    agent.f1100 = 1
    assert fingerprint(agent.f0) != before


@pytest.mark.parametrize(
    ("seed", "arguments"), [("1", ["agent.py"]), ("2", ["-c", "import agent"])]
)
def test_the_fingerprint_is_the_same_in_every_process_and_python(tmp_path, seed, arguments):
    """A new value here makes every stored call run again."""
    (tmp_path / "agent.py").write_text(PORTABLE, encoding="utf-8")
    environment = os.environ | {"PYTHONHASHSEED": seed}
    printed = subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment)
    assert printed.decode().strip() == "34e93f1436f03481"
