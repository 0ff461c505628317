"""A user's function as seen through its annotations: its arguments and its result, as JSON."""

import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import cached_property, partial
from inspect import Parameter
from types import SimpleNamespace
from typing import Any, get_type_hints

from branchline.application.functions.generics import inferred, substituted, variables_of
from branchline.application.functions.values import Conversion, conversion_for, json_schema
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.json_values import Json

_MANY = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class Signature:
    """An input has a key for each argument that was given. Those of `**kwargs` are keys too."""

    def __init__(
        self, function: Callable[..., Any], ignore: Collection[str], names: Mapping[str, Any]
    ) -> None:
        """`names` are the local ones around its definition, which text annotations may use."""
        self._function = function
        self._signature = inspect.signature(function)
        self.parameters = self._signature.parameters
        self._ignore = frozenset(ignore)
        self._names = names
        self._by_position = 0 if _takes_keywords(function) else len(self.parameters)
        self._conversions: dict[str, Conversion] = {}
        self._keywords = next(
            (one for one in self.parameters.values() if one.kind is Parameter.VAR_KEYWORD), None
        )
        if not self._keywords and (unknown := self._ignore - self.parameters.keys()):
            raise ValueError(f"`ignore` names {quoted(min(unknown))}, which is not a parameter.")

    @cached_property
    def result(self) -> Conversion:
        return conversion_for(self._resolved(self._signature.return_annotation))

    def result_for(self, given: dict[str, Any]) -> Conversion:
        """With the type variables of its annotation as these arguments have them."""
        if self._generic is None:
            return self.result
        result, parameters = self._generic
        found: dict[Any, type] = {}
        for name in filter(given.__contains__, parameters):
            found = inferred(parameters[name], given[name]) | found
        try:
            return conversion_for(substituted(result, found))
        except TypeError:  # as for a variable that stands for several types
            return self.result

    @cached_property
    def _generic(self) -> tuple[Any, dict[str, Any]] | None:
        if not variables_of(result := self._resolved(self._signature.return_annotation)):
            return None
        every = self.parameters.values()
        return result, {one.name: self._resolved(one.annotation) for one in every}

    @property
    def required(self) -> list[str]:
        every = self.parameters.values()
        return [one.name for one in every if one.default is one.empty and one.kind not in _MANY]

    @cached_property
    def input_schema(self) -> Json:
        named = [one for one in self.parameters.values() if one.kind is not Parameter.VAR_KEYWORD]
        required = self.required
        around: dict[str, Json] = {"type": "object"} | ({"required": required} if required else {})
        around |= {} if self._keywords else {"additionalProperties": False}
        return json_schema({one.name: self._conversion(one.name) for one in named}, around)

    def by_name(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
        """Raises TypeError, as the call itself would."""
        given = self._signature.bind(*args, **kwargs).arguments
        if self._keywords:
            given |= given.pop(self._keywords.name, {})
        return given

    def stored(self, given: dict[str, Any]) -> dict[str, Json]:
        """Raises BadInput, whose field starts with the parameter."""
        stored = {}
        for name, value in given.items():
            if not self.is_ignored(name):
                conversion = self._conversion(name)
                try:
                    stored[name] = conversion.dump(conversion.fitted(value))
                except BranchlineError as error:
                    raise BadInput(error.message, field=error.field).within(name) from None
        return stored

    def classes(self, given: dict[str, Any], stored: dict[str, Json]) -> list[Json]:
        """What tells apart arguments whose JSON is the same, as `Cat("Tom")` and `Dog("Tom")`."""
        return [
            [name, found]
            for name in stored
            if (found := self._conversion(name).classes(given[name]))
        ]

    def has_ignored(self, given: dict[str, Any]) -> bool:
        return bool(self._ignore) and any(map(self.is_ignored, given))

    def bound(self, stored: Json) -> Callable[[], Any]:
        """The function with its typed arguments. Raises BadInput."""
        if not isinstance(stored, dict):
            raise BadInput("Expected an object, whose keys are the function's parameters.")
        values = {}
        for name, value in stored.items():
            try:
                values[name] = self._conversion(name).load(value)
            except BadInput as error:
                raise error.within(name) from None
        call = self._with(values, 0)
        try:
            self._signature.bind(*call.args, **call.keywords)
        except TypeError as error:
            raise BadInput(f"It does not fit the parameters: {error}.") from None
        return call

    def bound_to_copies(
        self, given: dict[str, Any], stored: dict[str, Json], by_position: int
    ) -> Callable[[], Any]:
        """The same beside the caller, which must not see what the task does to an argument.

        `given` is from `by_name`, so it is known to fit.
        """
        copies = {name: self._copy(name, given[name], value) for name, value in stored.items()}
        return self._with(given | copies, by_position)

    def _copy(self, name: str, original: Any, stored: Json) -> Any:
        conversion = self._conversion(name)
        original = conversion.fitted(original)
        with suppress(Exception):
            loaded = conversion.load(stored)
            if type(loaded) is type(original) and loaded == original:
                return loaded
            if conversion.dump(original) != stored:  # the caller has changed it since
                return loaded
        return deepcopy(original)  # JSON lost something of it, as without an annotation

    def _with(self, values: dict[str, Any], by_position: int) -> partial[Any]:
        """A decorator beneath ours may care which arguments come by position."""
        by_position = by_position or self._by_position
        args: list[Any] = []
        takes_many = any(
            self.parameters[name].kind is Parameter.VAR_POSITIONAL
            for name in values.keys() & self.parameters.keys()
        )
        for name, parameter in self.parameters.items():
            if parameter.kind is Parameter.VAR_POSITIONAL:
                args += values.pop(name, ())
            elif parameter.kind is Parameter.POSITIONAL_ONLY or (
                (takes_many or len(args) < by_position)
                and parameter.kind is Parameter.POSITIONAL_OR_KEYWORD
            ):
                if name not in values and parameter.default is parameter.empty:
                    break
                args.append(values.pop(name, parameter.default))
        return partial(self._function, *args, **values)

    def is_ignored(self, name: str) -> bool:
        is_extra = self._keywords is not None and name not in self.parameters
        return name in self._ignore or (
            is_extra and self._keywords is not None and self._keywords.name in self._ignore
        )

    def _conversion(self, name: str) -> Conversion:
        parameter = self.parameters.get(name) or self._keywords
        if parameter is None:
            return conversion_for(Any)
        if parameter.name not in self._conversions:
            annotation = self._resolved(parameter.annotation)
            if parameter.kind is Parameter.VAR_POSITIONAL:
                annotation = tuple[annotation, ...]  # type: ignore[valid-type]
            self._conversions[parameter.name] = conversion_for(annotation)
        return self._conversions[parameter.name]

    def _resolved(self, annotation: Any) -> Any:
        """Not before the first call, when the names that come later in its module exist too."""
        if annotation is Parameter.empty:
            return Any
        around = getattr(inspect.unwrap(self._function), "__globals__", {})
        holder = SimpleNamespace(__annotations__={"it": annotation})
        variables = {one.__name__: one for one in getattr(self._function, "__type_params__", ())}
        try:
            return get_type_hints(
                holder, around, {**self._names, **variables}, include_extras=True
            )["it"]
        except Exception:  # as for a name that is imported only for type checkers
            return Any


def _takes_keywords(function: Callable[..., Any]) -> bool:
    """A decorator's wrapper may take only `*args`, whatever the function beneath it does."""
    if not (inspect.isfunction(function) and hasattr(function, "__wrapped__")):
        return True
    return bool(function.__code__.co_flags & inspect.CO_VARKEYWORDS)
