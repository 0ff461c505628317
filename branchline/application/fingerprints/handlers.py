"""The fingerprint of a handler, and what must be noted when it is registered."""

import logging
import secrets
import sys
from collections.abc import Callable, Container, Hashable
from types import FrameType, FunctionType, MethodType
from typing import Any

from branchline.application.fingerprints import projects
from branchline.application.fingerprints.excerpts import digest
from branchline.application.fingerprints.inspection import layers, namespace_of
from branchline.application.fingerprints.names import Place
from branchline.application.fingerprints.parameters import (
    classes_of_self,
    other_tasks,
    subclasses_with_methods,
)
from branchline.application.fingerprints.sources import (
    ByIdentity,
    Source,
    note_running,
    pin,
    source_of,
)
from branchline.application.fingerprints.walk import Walk, home_of

logger = logging.getLogger(__name__)

_registrations: ByIdentity[tuple[Source, int]] = ByIdentity()
# Where a module called the function that declared a task, as in `app = build(PROMPTS)`.
_factory_calls: ByIdentity[tuple[Source, int]] = ByIdentity()
# For each package with a task: how many modules were loaded when its sources were last read.
_modules_read: dict[str, int] = {}


def fingerprint(
    function: Callable[..., Any],
    version: object = None,
    *,
    registrars: Container[str] = (),
    caller: object = None,
) -> str:
    """Sixteen hex digits that change when the function, or project code that it reaches, does.

    `registrars` are the last names of decorators that only list it somewhere, as `@agent.tool`.
    With a `caller`, it may be a library's, and the caller's package counts instead of its own.
    """
    try:
        return digest(_description(function, version, registrars, caller))[:16]
    except Exception as error:
        # Only the error's type is logged, because its text could quote a secret.
        logger.warning(
            "A handler's code could not be fingerprinted (%s), so reruns will call it again.",
            type(error).__name__,
        )
        return secrets.token_hex(8)


def remember_source(function: Callable[..., Any]) -> None:
    """Read the project's loaded files now, before they can be edited under the running code."""
    try:
        _remember(function, sys._getframe(1))
    except Exception as error:
        logger.debug("A handler's source could not be read (%s).", type(error).__name__)


def _remember(handler: object, frame: FrameType | None) -> None:
    own = {"", projects.package_of(home_of(handler))} - {projects.PYTHON}
    caller, is_news = None, False
    while frame:
        if projects.package_of(frame.f_globals) in own:
            caller = caller or frame
            if frame.f_code.co_name == "<module>":
                is_news |= note_running(frame.f_globals, frame.f_code)
        frame = frame.f_back
    if is_news or _modules_read.get(max(own)) != len(sys.modules):
        _modules_read[max(own)] = len(sys.modules)
        for namespace in map(namespace_of, list(sys.modules.values())):
            if namespace.get("__file__") and projects.package_of(namespace) in own:
                source_of(namespace)
    for layer in layers(handler):
        if type(layer) is FunctionType and projects.package_of(layer.__globals__) in own:
            pin(layer)
    if projects.is_wrapper(handler):
        handler = vars(handler)["__wrapped__"]
    if caller and (type(handler) is not FunctionType or handler.__closure__):
        _registrations.put(handler, (source_of(caller.f_globals), caller.f_lineno))
        above = caller.f_back
        if above and above.f_code.co_name == "<module>":
            _factory_calls.put(handler, (source_of(above.f_globals), above.f_lineno))


def _description(given: Any, version: object, registrars: Container[str], caller: object) -> str:
    handler = given
    if projects.is_wrapper(given):
        handler = given.__wrapped__
        version = given._branchline_version if version is None else version
    home = home_of(handler)
    checkout = projects.checkout_of(file) if (file := home.get("__file__")) else ()
    packages = {projects.package_of(home_of(caller) if caller else home)} - {projects.PYTHON}
    rebound: set[Hashable] = set()
    while True:
        walk = Walk(checkout, packages, rebound)
        walk.registrars = registrars
        parts = [walk.version(version), walk.value(handler)]
        holds_mutable = walk.mutables > 0
        parts += _through_parameters(handler, walk)
        parts += walk.descriptions()
        if holds_mutable or walk.has_unexplained:
            parts += [_making_of(given, handler, walk), *walk.descriptions()]
        if walk.has_unexplained:
            parts += [_factory_arguments(handler, walk), *walk.descriptions()]
        if walk.is_sound():
            return "\n".join(filter(None, parts))


def _through_parameters(handler: object, walk: Walk) -> list[str]:
    *_, function = layers(handler)
    if type(function) is not FunctionType or projects.package_of(function.__globals__):
        return []
    parts = [walk.value(one) for one in subclasses_with_methods(function)]
    if type(handler) is FunctionType and (classes := classes_of_self(function)):
        walk.unreached, home = other_tasks(function, classes), function.__globals__
        instances = (
            one
            for _, one in sorted(home.copy().items())
            if type(one.__self__ if type(one) is MethodType else one) in classes
        )
        parts += [walk.values(classes), *(walk.making_of(one, home) for one in instances)]
    return parts


def _factory_arguments(handler: object, walk: Walk) -> str:
    source, line = _factory_calls.get(handler) or (None, 0)
    if not (source and source.tree and (found := source.tree.statement_at(line))):
        return ""
    given = filter(None, (found[0].arguments, found[0].keywords))
    return "".join(walk.excerpt(one, Place(source.namespace)) for one in given)


def _making_of(given: object, handler: Any, walk: Walk) -> str:
    """The code that built a handler, such as `Summariser("Be brief")`, whose state is not read."""
    home, text = home_of(handler), ""
    if projects.package_of(home) in {"", *walk.packages}:
        owner = handler.__self__ if type(handler) is MethodType else handler
        text = walk.making_of(owner, home) or walk.making_of(given, home)
    source, line = _registrations.get(handler) or (None, 0)
    if text or not (source and source.tree and (found := source.tree.statement_at(line))):
        return text
    statement, place = found[0], Place(source.namespace, found[1])
    if statement.arguments:
        return walk.excerpt(statement.arguments, place)
    is_described = type([*layers(handler)][-1]) is FunctionType
    return "" if is_described else walk.statement(statement, place)
