"""The source of each module as it was when the module ran, whatever is on disk by now."""

import ast
import marshal
import struct
import sys
import threading
import time
import warnings
import weakref
from contextlib import suppress
from functools import cached_property, lru_cache
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, Generic, TypeVar

from branchline.application.fingerprints import bytecode, statements
from branchline.application.fingerprints.excerpts import Definition, Scope, Statement
from branchline.application.fingerprints.inspection import Namespace, attributes, layers
from branchline.application.fingerprints.trees import Tree

T = TypeVar("T")

_STARTED = time.time()
_MOST_SOURCES = 4096
_parsing = threading.Lock()


class ByIdentity(Generic[T]):
    """A weak mapping. Code objects from different files can be equal, so `==` will not do."""

    def __init__(self) -> None:
        self._entries: dict[int, tuple[T, object]] = {}

    def get(self, key: object) -> T | None:
        entry = self._entries.get(id(key))
        return entry[0] if entry else None

    def put(self, key: object, value: T) -> T:
        entries, number = self._entries, id(key)
        entries[number] = value, weakref.ref(key, lambda _: entries.pop(number, None))
        return value


class Source:
    """Reads its file at once, which is cheap, and parses it when first asked."""

    def __init__(self, namespace: Namespace, ran: tuple[CodeType, ...] = ()) -> None:
        self.namespace = namespace
        self.spec = namespace.get("__spec__")
        self.file: str | None = namespace.get("__file__")
        self.ran = ran
        self.text = self._cached = b""
        if self.file:
            with suppress(OSError):
                self.text = Path(self.file).read_bytes()
                self._cached = b"" if ran else _cached_code(self.file, namespace.get("__cached__"))

    @cached_property
    def tree(self) -> Tree | None:
        if not (self.file and self.text):
            return None
        try:
            # The import has already given the compiler's warnings.
            with _parsing, warnings.catch_warnings(action="ignore"):
                tree = Tree(self.text, self.file)
        except (SyntaxError, ValueError, RecursionError):
            return None
        return tree if self._loaded in ((), (tree.code,)) or self._is_rewritten(tree) else None

    def _is_rewritten(self, tree: Tree) -> bool:
        """By another loader, such as pytest's. Each function is still checked."""
        loader = self.namespace.get("__loader__")
        if loader is None or type(loader) is SourceFileLoader:
            return False
        # Beartype's, which FastMCP installs, loads every module and changes only a few.
        with suppress(Exception), _parsing, warnings.catch_warnings(action="ignore"):
            if isinstance(loader, SourceFileLoader):
                return loader.source_to_code(self.text or "", self.file or "") != tree.code
        return True

    @cached_property
    def scope(self) -> Scope:
        return self.tree.scope if self.tree else bytecode.scope_of(self._loaded)

    def statements(self, name: str) -> list[Statement]:
        cells = None if self.file else self.namespace.get("_ih")
        if type(cells) is not list:
            return self.scope.statements.get(name, [])
        found: list[Statement] = []
        for cell in reversed(cells):  # IPython's history, back to the cell that bound the name
            if name in cell:
                found = _cell(cell).statements.get(name, []) + found
                if any(each.role in ("assigns", "defines", "imports") for each in found):
                    break
        return found

    def rebound(self) -> frozenset[str]:
        """The globals that functions assign."""
        if self.tree:
            return self.scope.rebound
        return self.scope.rebound | {
            name
            for value in list(self.namespace.values())
            for member in (attributes(value).values() if type(value) is type else [value])
            for layer in layers(member)
            if type(layer) is FunctionType and layer.__globals__ is self.namespace
            for kind, name in definition_of(layer).excerpt.stores
            if kind == "global"
        }

    @cached_property
    def _loaded(self) -> tuple[CodeType, ...]:
        return (marshal.loads(self._cached),) if self._cached else self.ran


_sources: dict[int, Source] = {}
_origins: ByIdentity[Source] = ByIdentity()
_definitions: ByIdentity[Definition] = ByIdentity()


def source_of(namespace: Namespace) -> Source:
    source = _sources.get(id(namespace))
    # A reload keeps the namespace and replaces the spec.
    if source is None or source.spec is not namespace.get("__spec__"):
        source = _keep(Source(namespace))
    return source


def note_running(namespace: Namespace, code: CodeType) -> bool:
    """Take a module's source while its code is at hand to check it by. Say whether it is news."""
    known, file = _sources.get(id(namespace)), namespace.get("__file__")
    ran = known.ran if known else ()
    if (ran and ran[-1] is code) or (file and file != code.co_filename):
        return False
    _keep(Source(namespace, (code,) if file else (*ran, code)))
    return True


def pin(function: FunctionType) -> None:
    """Tie a function to today's source, for it may outlive a reload."""
    if _origins.get(function.__code__) is None:
        _origins.put(function.__code__, source_of(function.__globals__))


def definition_of(function: FunctionType) -> Definition:
    code = function.__code__
    if known := _definitions.get(code):
        return known
    source = _origins.get(code) or source_of(function.__globals__)
    tree = source.tree if source.file == code.co_filename else None
    definition = (tree and tree.function(code)) or Definition(
        bytecode.excerpt(code), scopes=tree.scopes_around(code) if tree else ()
    )
    return _definitions.put(code, definition)


def _keep(source: Source) -> Source:
    # A source holds its namespace, which cannot be weakly referenced, so that the id stays its own.
    if len(_sources) >= _MOST_SOURCES + len(sys.modules):
        live = {id(attributes(module)) for module in list(sys.modules.values())}
        for key in [key for key in list(_sources) if key not in live][: _MOST_SOURCES // 2]:
            _sources.pop(key, None)
    _sources[id(source.namespace)] = source
    return source


def _cached_code(file: str, cache: Any) -> bytes:
    """The body of a module's .pyc, if that is what was loaded."""
    cached = Path(cache).read_bytes() if cache else b""
    if len(cached) < 16 or cached[:4] != MAGIC_NUMBER:
        return b""
    flags, modified, size = struct.unpack("<III", cached[4:16])
    now = Path(file).stat()
    # Python trusts a .pyc whose second and size match, even if the text does not.
    trusted = (modified, size) == (int(now.st_mtime), now.st_size)
    edited_since = now.st_mtime > _STARTED and not sys.dont_write_bytecode
    return cached[16:] if not flags and (trusted or edited_since) else b""


@lru_cache(maxsize=2048)
def _cell(text: str) -> Scope:
    try:
        return statements.scope_of(ast.parse(text))
    except (SyntaxError, ValueError):
        return Scope({})
