"""Recording against stand-in providers: with the real command, or with its parts in-process."""

import itertools
import re
import sys
from contextlib import contextmanager
from dataclasses import dataclass

import httpx2

from branchline.integrations.recording.proxy import Proxy
from branchline.integrations.recording.recorder import Recorder
from branchline.integrations.recording.source import Source
from tests.support import fork_server
from tests.support.cli import COMMAND, environment
from tests.support.models import provider

KEY = "sk-test-0123456789abcdef"
# Asks each argument in turn, streamed, with the answers so far. It needs no SDK, so it starts fast.
_AGENT = """
import json, os, sys, urllib.request
messages = []
for question in sys.argv[1:]:
    messages.append({"role": "user", "content": question})
    request = urllib.request.Request(
        os.environ["OPENAI_BASE_URL"] + "/chat/completions",
        json.dumps({"model": "m", "messages": messages, "stream": True}).encode(),
        {"Authorization": "Bearer " + os.environ["OPENAI_API_KEY"]},
    )
    chunks = [json.loads(line[5:]) for line in urllib.request.urlopen(request) if b"{" in line]
    text = "".join(c["delta"].get("content") or "" for one in chunks for c in one["choices"])
    messages.append({"role": "assistant", "content": text})
    print(text)
"""
AGENT = [sys.executable, "-S", "-c", _AGENT]


def numbering_provider(**keys):
    """It numbers its answers, so one that is paid for twice shows."""
    numbers = itertools.count(1)

    def write(asked):
        last = asked["messages"][-1]["content"] if "messages" in asked else asked["input"]
        return f"{next(numbers)}: {last}"

    return provider(write, **keys)


def pointing_at(url):
    """Every variable is set, so nothing can fall back on a real provider."""
    openai = dict.fromkeys(("OPENAI_BASE_URL", "OPENAI_API_BASE"), f"{url}/v1")
    anthropic = dict.fromkeys(
        ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_URL", "ANTHROPIC_API_BASE"), url
    )
    return openai | anthropic | {"OPENAI_API_KEY": KEY, "ANTHROPIC_API_KEY": KEY}


def record(model, *arguments, stdin="", variables=None, cwd=None, **settings):
    """The CompletedProcess of `branchline record`, with the `id` that it named last."""
    env = environment(**settings) | pointing_at(model.url) | (variables or {})
    done = fork_server.run([*COMMAND, "record", *arguments], env=env, cwd=cwd, input=stdin)
    done.id = [None, *re.findall(r"(?:wf|br)_[0-9a-f-]{36}", done.stderr)][-1]
    return done


@dataclass
class Session:
    recorder: Recorder
    said: list
    variables: dict
    http: httpx2.Client

    @property
    def branch(self):
        return self.recorder.writer.branch_id

    def url(self, path="/chat/completions"):
        return self.variables["OPENAI_BASE_URL"] + path

    def post(self, *texts, **more):
        messages = [{"role": "user", "content": text} for text in texts]
        return self.http.post(self.url(), json={"model": "m", "messages": messages} | more)

    def ask(self, *texts):
        return self.post(*texts).raise_for_status().json()["choices"][0]["message"]["content"]


@contextmanager
def session(client, url, run=None, *, offline=False, code=0, variables=None):
    """The test plays the command, which exits with `code`."""
    said, source = [], run and Source(client, run)
    proxy = Proxy(pointing_at(url) | (variables or {}))
    recorder = Recorder(client, "test", said.append, title=None, source=source, offline=offline)
    headers = {"Authorization": f"Bearer {KEY}"}
    try:
        with (
            proxy.serving(recorder) as given,
            httpx2.Client(headers=headers, trust_env=False, timeout=60) as http,
        ):
            yield Session(recorder, said, given, http)
    finally:
        recorder.finish(code)
