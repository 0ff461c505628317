"""Loading the user's code: an app, or one workflow function."""

import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import cast

import click

from branchline.application.execution.handlers import App, workflows_of
from branchline.application.functions.declarations import (
    WorkflowFunction,
    declaration_of,
    workflow_of,
)
from branchline.cli.source_files import source_files
from branchline.domain.errors import BadInput

app_option = click.option(
    "--app",
    metavar="MODULE:NAME",
    envvar="BRANCHLINE_APP",
    show_envvar=True,
    help="The App whose code can run, as in pipeline:app. The working directory is searched.",
)


class NoSuchModule(BadInput):
    pass


def load_app(spec: str | None) -> App:
    """With no `spec`, an app with no handlers. A workflow function stands for its app."""
    if not spec:
        return App()
    place, name = _parts(spec)
    module = _imported(place, "app")
    found = getattr(module, name, None)
    if isinstance(function := declaration_of(found), WorkflowFunction):
        return app_of(function)
    if not isinstance(found, App):
        raise BadInput(f"{module.__name__} has no branchline.App named {name}.", field="app")
    return found


def app_of(function: WorkflowFunction) -> App:
    return cast(App, function.app)


def folder_of(spec: str) -> Path:
    """Where its module is looked for first."""
    place, _ = _parts(spec)
    return Path(place).absolute().parent if place.endswith(".py") else Path.cwd()


def names_function(text: str) -> bool:
    """Whether it is MODULE:FUNCTION or FILE.py:FUNCTION, rather than a definition's file."""
    place, _, name = text.rpartition(":")
    is_module = place.endswith(".py") or all(map(str.isidentifier, place.split(".")))
    return text.endswith(".py") or (is_module and name.isidentifier() and not Path(text).exists())


def load_function(spec: str) -> tuple[WorkflowFunction, str]:
    """A workflow function, and the `--app` that loads it again."""
    place, name = (spec, "") if spec.endswith(".py") else _parts(spec)
    module = _imported(place, None)
    if callable(found := getattr(module, name, None)):
        try:
            function = workflow_of(found, "")
        except BadInput as error:
            raise BadInput(error.message) from None
        apps = (key for key, value in vars(module).items() if value is function.app)
        return function, f"{place}:{next(apps, name)}"
    choices = [
        f"{place}:{key}"
        for key, value in vars(module).items()
        if isinstance(declaration_of(value), WorkflowFunction)
    ]
    problem = f"{place} has no workflow function named {name}." if name else "Name the function."
    way_out = f"Give one of {', '.join(choices)}." if choices else "Mark one with @app.workflow."
    raise BadInput(f"{problem} {way_out}")


def names_in(app: App) -> set[str]:
    """Its handlers, tasks and workflow functions, as definitions need them."""
    return {*app.handlers, *workflows_of(app)}


def _parts(spec: str) -> tuple[str, str]:
    place, _, name = spec.rpartition(":") if ":" in spec else (spec, "", "app")
    return place, name


def _imported(place: str, field: str | None) -> ModuleType:
    folder = folder_of(f"{place}:")
    module_name = Path(place).stem if place.endswith(".py") else place
    sys.path.insert(0, str(folder))
    source_files()
    try:
        return import_module(module_name)
    except (Exception, SystemExit) as error:  # a script that exits with 0 must not pass a replay
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            problem = f"There is no module {module_name} in {folder} or among the installed ones."
            raise NoSuchModule(problem, field=field) from None
        # The fault is in the user's own code, so they need to see where.
        traceback.print_exc()
        problem = f"Importing {module_name} failed with {type(error).__name__}."
        raise BadInput(problem, field=field) from None
