"""Describing the functions and classes that a handler reaches."""

import builtins
import sys
from collections.abc import Container, Iterator, Mapping
from functools import lru_cache
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

from branchline.application.fingerprints import projects
from branchline.application.fingerprints.excerpts import Definition, digest
from branchline.application.fingerprints.inspection import (
    MISSING,
    Namespace,
    attributes,
    cell_value,
    layers,
    module_name,
    namespace_of,
    qualname,
)
from branchline.application.fingerprints.names import Names, Place
from branchline.application.fingerprints.sources import definition_of
from branchline.application.fingerprints.syntax import quoted_names

_HEAP_TYPE = 1 << 9
_FIELD_OPTIONS = ("default", "default_factory", "description", "title", "alias")


class Walk(Names):
    unreached: Container[int] = ()
    """The ids of methods to leave out of their classes."""
    registrars: Container[str] = ()
    """The last names of decorators to leave out of definitions."""

    def adopt(self, task: object) -> None:
        package = projects.package_of(home_of(task))
        if package != projects.PYTHON:
            self.packages.add(package)

    def module(self, module: ModuleType) -> str:
        namespace = namespace_of(module)
        if self.is_own(projects.package_of(namespace)):
            return self.whole(namespace)
        return f"module {namespace.get('__name__')}"

    def function(self, function: FunctionType) -> str:
        name = function.__code__.co_name
        if self._is_own_function(function):
            return self.label(function, name, lambda: self._function(function))
        # An installed decorator's wrapper counts only for the project's functions that it holds.
        held = [function.__dict__.get("__wrapped__", MISSING)]
        held += filter(self._is_own_function, map(cell_value, function.__closure__ or ()))
        if type(registry := function.__dict__.get("registry")) is MappingProxyType:
            held += list(registry.items())  # `singledispatch`
        name = name if held[0] is MISSING else ""
        return _installed(function.__globals__.get("__name__"), name) + self.values(held)

    def cls(self, cls: type) -> str:
        if (label := self._labels.get(id(cls))) is not None:
            return label
        name, namespace = qualname(cls), self._own_namespace(cls)
        if namespace is None:
            return _installed(module_name(cls), name)
        return self.label(id(cls), name.rpartition(".")[2], lambda: self._class(cls, namespace))

    def _is_own_function(self, value: Any) -> bool:
        return type(value) is FunctionType and self.is_own(projects.package_of(value.__globals__))

    def _function(self, function: FunctionType) -> str:
        code, definition = function.__code__, definition_of(function)
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        place = Place(function.__globals__, definition.scopes, cells)
        self.source(place.namespace)
        parts = [self._definition(definition, place)]
        if function.__defaults__:
            parts.append(self.values(function.__defaults__))
        if function.__kwdefaults__:
            parts.append(self.values(sorted(function.__kwdefaults__.items())))
        if type(function.__doc__) is str:
            parts.append(_words(function.__doc__))
        if definition.scopes or not definition.has_source:
            parts.append(self._annotations(function, place))
        if not definition.has_source:  # stands in for the decorator lines
            parts.append(self.value(function.__dict__.get("__wrapped__")))
        return ";".join(parts)

    def _definition(self, definition: Definition, place: Place) -> str:
        decorators = tuple(
            one
            for one in definition.decorators
            if not (one.callee and one.callee[-1] in self.registrars)
        )
        return self.excerpt(definition.excerpt, place) + self.decorators(decorators, place)

    def _class(self, cls: type, namespace: Namespace) -> str:
        name, members = qualname(cls), dict(attributes(cls))
        tree = self.source(namespace)[0].tree
        # After a reload, the source is that of the class which now has the name.
        current = namespace.get(name, cls)
        replaced = current is not cls and issubclass(type(current), type)
        definitions = tree.classes(name) if tree and not replaced else []
        parts = [self._definition(each, Place(namespace, each.scopes)) for each in definitions]
        parts.append(self.values((type(cls), *vars(type)["__bases__"].__get__(cls))))
        owners = "cls", name.rpartition(".")[2]
        for key, member in sorted({**members, **members.get("_member_map_", {})}.items()):
            counts = not key.startswith("_") or self._counts(key, member, bool(definitions))
            if id(member) in self.unreached:
                continue
            if counts and not self.is_rebound(*((owner, key) for owner in owners)):
                parts.append(f"{key}={self.value(member)}")
        # What the source names is enough, unless it is a function's argument or there is none.
        in_full = not definitions or "<locals>" in name
        parts += self._fields(members, in_full=in_full)
        if in_full:
            parts.append(self._annotations(cls, Place(namespace)))
        if not definitions:
            parts.append(self.value(members.get("__doc__")))
        return ";".join(parts)

    def _counts(self, name: str, member: Any, has_source: bool) -> bool:
        """Whether a private member is the user's, and not added by Python or a library."""
        if name.startswith("__annotate"):
            return False
        inner = member.fget if type(member) is property else member
        if callable(inner) or type(inner) is classmethod:
            return any(
                self._is_own_function(layer)
                and not (has_source and layer.__code__.co_filename.startswith("<"))
                for layer in layers(inner)
            )
        return not name.endswith("_") and name not in ("_is_protocol", "_is_runtime_protocol")

    def _fields(self, members: Mapping[str, Any], *, in_full: bool) -> Iterator[str]:
        for name, field in list(members.get("__pydantic_fields__", {}).items()):
            options = [getattr(field, option) for option in _FIELD_OPTIONS]
            extra = [field.annotation, *field.metadata] if in_full else []
            yield name + self.values([*(o for o in options if not _is_unset(o)), *extra])
        for name, field in list(members.get("__dataclass_fields__", {}).items()):
            options = [field.default, field.default_factory]
            yield name + self.values(o for o in options if not _is_unset(o))

    def _annotations(self, owner: Any, place: Place) -> str:
        try:
            if type(owner) is FunctionType:
                annotations = owner.__annotations__
            elif sys.version_info >= (3, 14):
                annotations = vars(type)["__annotations__"].__get__(owner)
            else:
                annotations = attributes(owner).get("__annotations__", {})
        except Exception:  # from Python 3.14 they are evaluated here, and may name what is missing
            return ""
        parts = []
        for name, annotation in list(annotations.items()):
            parts.append(f"{name}:{self.value(annotation)}")
            if type(annotation) is str:
                parts += [self.chain(chain, place) for chain in _quoted_names(annotation)]
        return ",".join(parts)

    def _own_namespace(self, cls: type) -> Namespace | None:
        """The globals of a project's class. Its module need not be in `sys.modules`."""
        module = module_name(cls)
        if not vars(type)["__flags__"].__get__(cls) & _HEAP_TYPE:
            return None
        if module == "builtins":  # as `exec` names a class when its globals have no name
            if vars(builtins).get(qualname(cls)) is cls:
                return None
            return self.namespaces.get(module, _NOWHERE)
        namespace = self.namespaces.get(module) or _namespace_of_class(cls)
        return namespace if self.is_own(projects.package_of(namespace)) else None


def home_of(handler: object) -> Namespace:
    """The globals of the code at the heart of a handler."""
    *_, innermost = layers(handler)
    if type(innermost) is FunctionType:
        return innermost.__globals__
    cls = innermost if issubclass(type(innermost), type) else type(innermost)
    return _namespace_of_class(cls)


def _namespace_of_class(cls: type) -> Namespace:
    module = module_name(cls)
    loaded = namespace_of(sys.modules.get(module))
    if loaded.get(qualname(cls)) is cls:
        return loaded
    for member in list(attributes(cls).values()):
        if type(member) is FunctionType and member.__globals__.get("__name__", module) == module:
            return member.__globals__
    return loaded or namespace_of(sys.modules.get(module.partition(".")[0])) or _NOWHERE


_NOWHERE: Namespace = {}
_quoted_names = lru_cache(maxsize=1024)(quoted_names)


def _is_unset(option: object) -> bool:
    return qualname(type(option)) in ("_MISSING_TYPE", "PydanticUndefinedType")


def _installed(module: object, name: str) -> str:
    # Only the top package, since code moves between private modules from release to release.
    return f"{str(module).partition('.')[0].lstrip('_')}.{name}"


@lru_cache(maxsize=4096)
def _words(docstring: str) -> str:
    """Python 3.13 began to dedent docstrings. The excerpt has the exact text."""
    return digest(" ".join(docstring.split()))
