"""Putting a store in the position that a deployment would."""

import os
import pwd
import signal
import sys
import traceback
from importlib.metadata import EntryPoint, EntryPoints
from uuid import uuid4

import psycopg
from click.testing import CliRunner

from branchline.cli import main


def offer_plugin(monkeypatch):
    """To this process, as if tests/plugin were installed."""
    entry = EntryPoint("jsonl", "tests.plugin.branchline_jsonl:JsonLinesStore", "branchline.stores")
    monkeypatch.setattr(
        "branchline.adapters.stores.entry_points", lambda group: EntryPoints([entry])
    )


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def new_role(url, attributes=""):
    """Its name, and the URL as that role."""
    name = f"role_{uuid4().hex[:8]}"
    sql(url, f"CREATE ROLE {name} LOGIN {attributes}")
    return name, url.replace("//postgres@", f"//{name}@")


def with_setting(url, name, value):
    return f"{url}?options=-c%20{name}%3D{value}"


def command(url, *arguments):
    result = CliRunner().invoke(main, [*arguments, "--store", url], catch_exceptions=False)
    return result.exit_code, result.output


def fork(work, how=os.fork):
    if pid := how():
        return pid
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(60)
        work()
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)


def succeeded(*children):
    return [os.waitpid(pid, 0)[1] for pid in children] == [0] * len(children)


def give_up_root():
    """For a forked child. Root may write whatever a file's mode says."""
    if os.geteuid() == 0:
        os.seteuid(pwd.getpwnam("nobody").pw_uid)
