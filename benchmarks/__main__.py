import argparse
import sys
from importlib import import_module

from benchmarks.stores import Stores

SUITES = ("history", "storage", "memory", "engine")

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
parser.add_argument("--store", choices=["sqlite", "postgres"], action="append")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"no such suite: {', '.join(unknown)}")

missed = False
for kind in arguments.store or ["sqlite", "postgres"]:
    with Stores(kind) as stores:
        for suite in arguments.suites or SUITES:
            print(f"\n{suite} on {kind}", flush=True)
            for result in import_module(f"benchmarks.{suite}").run(stores):
                print(f"  {result}", flush=True)
                missed |= result.missed
sys.exit(missed)
