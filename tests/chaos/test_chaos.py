import re
import sys
from pathlib import Path

from tests.chaos.faults import run


def test_nothing_is_lost_or_doubled_by_one_fault_of_each_kind():
    problems, counts = run(faults=5, seed=1)

    assert problems == []
    assert min(counts["events acknowledged"], counts["calls"]) > 10
    assert min(counts["runs of a function"], counts["workflows deleted"]) > 0


def test_the_checker_fails_when_fencing_is_broken():
    command = [sys.executable, str(Path(__file__).with_name("unfenced.py"))]

    problems, _ = run(faults=0, seed=1, worker_command=command, patience=8)

    assert any(re.match(r"call \S+ has [2-9] results", problem) for problem in problems), problems
