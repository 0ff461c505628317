import argparse
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.stores import Stores

SUITES = (
    "history",
    "storage",
    "deletion",
    "memory",
    "copying",
    "engine",
    "reruns",
    "bisecting",
    "functions",
    "replay",
    "sweeps",
    "debugger",
    "cost",
    "results",
    "catalog",
    "conversations",
    "search",
    "finding",
    "serving",
    "langgraph",
    "proxy",
    "peers",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
parser.add_argument("--store", choices=["sqlite", "postgres"], action="append")
parser.add_argument(
    "--graph",
    type=Path,
    action="append",
    default=[],
    metavar="FILE",
    help="for reruns and debugger: a JSON task a line, with name, parents and seconds. Repeatable.",
)
parser.add_argument("--locomo", type=Path, metavar="FILE", help="for search: LoCoMo's JSON file")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"no such suite: {', '.join(unknown)}")
for path in filter(None, [*arguments.graph, arguments.locomo]):
    if not path.is_file():
        parser.error(f"no such file: {path}")

options = {suite: {"files": arguments.graph} for suite in ("reruns", "debugger")}
options["search"] = {"locomo": arguments.locomo}
missed = False
for kind in arguments.store or ["sqlite", "postgres"]:
    with Stores(kind) as stores:
        for suite in arguments.suites or SUITES:
            print(f"\n{suite} on {kind}", flush=True)
            for result in import_module(f"benchmarks.{suite}").run(
                stores, **options.get(suite, {})
            ):
                print(f"  {result}", flush=True)
                missed |= result.missed
sys.exit(missed)
