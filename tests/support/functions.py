"""An engine in this process, for tests that declare their own tasks and workflow functions."""

import json

from branchline import App
from branchline.bootstrap import Engine, Services
from branchline.stores import open_store
from tests.support.history import client_of
from tests.support.server import eventually


class Bench:
    """Tasks note what they were called with in `made`. Declaring one again is an edit."""

    def __init__(self, url, **engine):
        self.app = App()
        self.task, self.workflow = self.app.task, self.app.workflow
        self.made = []
        self._store = open_store(url) if url == "memory://" else url
        self._engine = {"drain_seconds": 0, **engine}
        self._start()

    def _start(self):
        self.services = Services(self._store, engine=Engine(self.app, **self._engine))
        self.client = client_of(self.services)

    def restart(self):
        self.services.close()
        self._start()

    def close(self):
        self.services.close()

    def start(self, function, **input):
        return self.client.start(definition=function, input=input)

    def done(self, function, **input):
        """A run that has ended, with `made` emptied."""
        run = self.start(function, **input)
        self.ended(run)
        self.made.clear()
        return run

    def ended(self, branch):
        eventually(lambda: self.client.branch(branch).status.has_ended, 30, 0.005)
        return self.client.operation(branch)

    def result(self, branch):
        ended = self.ended(branch)
        assert ended.error is None, ended.error
        return ended.result

    def replayed(self, run):
        """The result of a fork that is cut just before a run's ending, and so keeps its results."""
        *_, ending = self.client.events(run)
        return self.result(self.client.fork(run, at_sequence=ending.sequence - 1))

    def stored(self, run):
        return json.dumps([event.data for event in self.client.events(run)])

    def question(self, branch):
        asked = eventually(lambda: self.client.position(branch).pending_interactions, 30, 0.005)
        return asked[0]

    def answer(self, branch, value):
        self.client.respond(branch, self.question(branch), value)

    def taken(self):
        """What was made since this was last asked."""
        made, self.made[:] = list(self.made), []
        return made

    def instances(self, branch, name):
        found = [one.instances for one in self.client.modules(branch) if one.name == name]
        return found[0] if found else []

    def fates(self, branch, name):
        return [str(one.cause or one.fate) for one in self.instances(branch, name)]

    def until_running(self, branch, name):
        eventually(lambda: any(one.status == "RUNNING" for one in self.instances(branch, name)))
