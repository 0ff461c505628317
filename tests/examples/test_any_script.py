"""The README of examples/any_script, run as it is written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.cli import environment

EXAMPLE = Path(__file__).parents[2] / "examples/any_script"


def test_the_second_run_pays_only_for_the_changed_call(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    script, shown = re.findall(r"```\w+\n(.*?)```", (EXAMPLE / "README.md").read_text(), re.S)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=environment() | {"PATH": path},
        capture_output=True,
        text=True,
        check=True,
    )
    lines = shown.splitlines()
    said = re.sub(r"(wf|br)_[0-9a-f-]{36}", r"\1_…", done.stderr).splitlines()
    assert said == [one for one in lines if one.startswith("branchline:")]
    assert done.stdout.splitlines() == [one for one in lines if one not in said]
