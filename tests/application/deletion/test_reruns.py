"""Reruns, jumps and retries of runs whose sources or children have been deleted."""

from contextlib import closing

import pytest

from branchline import Conflict, PermanentError
from branchline.bootstrap import Services
from branchline.domain.history.workflow import Details
from tests.support.deletion import delete
from tests.support.engine import module, x
from tests.support.functions import Bench
from tests.support.history import ADA, client_of
from tests.support.server import eventually
from tests.support.stores import command
from tests.support.upkeep import problems

pytestmark = pytest.mark.usefixtures("no_complaints")


class Shop(Bench):
    """An order is checked and then charged, itself or in a child. The check fails if `is_shut`."""

    def __init__(self, url, kind):
        super().__init__(url)
        self.is_shut = False

        @self.task
        def check() -> int:
            self.made.append("check")
            if self.is_shut:
                raise PermanentError("shut")
            return 1

        @self.task(effect=True)
        def charge(amount: int) -> int:
            self.made.append("charge")
            return amount

        @self.workflow
        def pay(amount: int) -> int:
            return charge(amount)

        @self.workflow
        def order(nested: bool) -> int:
            return (pay if nested else charge)(check())

        self._kind, self._order = kind, order

    def order(self, nested=False):
        """The first branch of one that has completed."""
        definition = self._order
        if self._kind == "graph":
            amount = {"amount": x("results.check")}
            direct = module("charge", "charge", input=amount)
            paying = direct | {"input": {"amount": x("input.amount")}}
            self.client.save_definition({"name": "paying", "modules": [paying]})
            last = module("pay", workflow="paying", input=amount) if nested else direct
            modules = [module("check", "check"), last]
            definition = self.client.save_definition({"name": "d", "modules": modules})
        return self.client.branch(self.done(definition, nested=nested))

    def again(self, branch):
        self.ended(new := self.client.rerun(branch))
        return new

    def failing(self, branch):
        """A rerun that stops before the charge."""
        self.is_shut = True
        self.ended(new := self.client.fork(branch, at_sequence=0, make_current=True))
        self.is_shut = False
        return new

    def child(self, branch):
        def children():
            return [e.data["childId"] for e in self.client.events(branch) if "childId" in e.data]

        return soon(children)[-1]

    def is_there(self, workflow_id):
        return self.services.history.repository.workflows([workflow_id]) != [None]

    def asks_before_charging(self, branch):
        question = self.question(branch)
        assert "which has been deleted" in question.data["prompt"]
        assert "charge" not in self.taken()
        self.client.respond(branch, question, True)
        self.result(branch)
        assert self.taken() == ["charge"]
        assert problems(self.services) == []


def soon(condition):
    return eventually(condition, every=0.005)


@pytest.fixture(params=["graph", "function"])
def shop(request):
    with closing(Shop("memory://", request.param)) as shop:
        yield shop


def erase(shop, thing):
    delete(shop.services, thing)
    shop.services.deletion.purge()


def test_a_live_rerun_needs_its_source(shop):
    first = shop.order()
    live = shop.client.rerun(shop.again(first), paused=True)
    with pytest.raises(Conflict, match=live.id):
        delete(shop.services, first)
    shop.client.resume(live)
    shop.result(live)
    assert shop.taken() == []


def test_what_a_rerun_reused_outlives_its_source(shop):
    second = shop.again(first := shop.order())
    erase(shop, first)
    shop.restart()
    assert shop.result(shop.again(second)) == shop.result(second)
    assert shop.taken() == []
    shop.result(shop.client.jump(second.workflow_id, "check"))
    assert shop.taken() == ["check"]


@pytest.mark.parametrize("how", ["rerun", "retry", "jump"])
def test_an_effect_that_only_a_deleted_source_knew_of_is_asked_about(shop, how):
    second = shop.failing(first := shop.order())
    erase(shop, first)
    shop.restart()
    go_on = {
        "rerun": lambda: shop.client.rerun(second),
        "retry": lambda: shop.client.retry(second, "check"),
        "jump": lambda: shop.client.jump(second.workflow_id, "check"),
    }
    shop.asks_before_charging(go_on[how]())


def test_so_is_one_that_lies_beyond_a_deleted_source(shop):
    second = shop.failing(shop.order())
    third = shop.failing(second)
    erase(shop, second)
    shop.asks_before_charging(shop.client.rerun(third))


def test_so_is_one_that_a_deleted_sources_child_made(shop):
    second = shop.failing(first := shop.order(nested=True))
    child = shop.child(first)
    erase(shop, first)
    assert not shop.is_there(child)
    shop.asks_before_charging(shop.child(shop.client.rerun(second)))


def test_a_deleted_childs_result_is_not_trusted_and_its_effect_is_asked_about(shop):
    first = shop.order(nested=True)
    erase(shop, shop.child(first))
    second = shop.client.rerun(first)
    shop.asks_before_charging(shop.child(second))
    assert shop.result(second) == shop.result(first)


def test_a_child_stays_until_the_last_branch_that_reused_it_goes(shop):
    first = shop.order(nested=True)
    child, second = shop.child(first), shop.again(first)
    shop.failing(second)
    assert shop.child(second) == child
    erase(shop, first)
    assert shop.is_there(child)
    erase(shop, second)
    assert not shop.is_there(child)


@pytest.mark.parametrize("kind", ["graph", "function"])
def test_the_doubt_about_an_effect_survives_an_export(new_store, tmp_path, kind):
    source, target, file = new_store("sqlite"), new_store("sqlite"), str(tmp_path / "run.jsonl")
    with closing(Shop(source, kind)) as shop:
        second = shop.failing(first := shop.order(nested=True))
        erase(shop, first)
        shop.question(shop.child(third := shop.client.rerun(second)))
        shop.client.cancel(third)  # or the next engine meets it before the tasks are declared
    for url, *arguments in (
        (source, "export", first.workflow_id, "--output", file),
        (target, "import", file),
    ):
        status, output = command(url, *arguments, "--user", "ada")
        assert status == 0, output
    with closing(Shop(target, kind)) as shop:
        shop.asks_before_charging(shop.child(shop.client.rerun(second)))


def test_a_deleted_childs_subject_never_becomes_a_source():
    with Services("memory://") as services:
        his = client_of(services, "bob").start().current_branch_id
        child = services.history.commands.start(ADA, Details(subject_id=his))
        delete(services, child)
        source = services.execution.runs.children._deleted_source(child.id)
        assert source.branch_id == child.current_branch_id
