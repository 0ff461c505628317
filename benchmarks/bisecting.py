"""How often a bisect names a planted fault under noise, and how many forks it takes."""

import random
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from benchmarks.measure import Result
from benchmarks.stores import Stores
from branchline import App, Bisect, Client, connect

SEEDS, CALLS, SAMPLES = 100, 20, 5
BAD_FROM_GOOD, GOOD_FROM_BAD = 0.10, 0.05


@dataclass
class World:
    """What the agent's calls depend on besides their arguments, as a model's replies do."""

    fault: int | None = None
    """The call that slips, from 0. While it is set there is no other noise."""
    chance: random.Random = field(default_factory=random.Random)


def agent(app: App, world: World) -> Callable[..., int]:
    """It adds up numbers, a call for each, and its last call states the sum."""

    @app.task
    def add(total: int, number: int) -> int:
        return total + number + (world.fault == number)

    @app.task
    def answer(total: int, count: int) -> int:
        right = sum(range(count))
        if world.fault is not None:
            return total + (world.fault == count)
        if total == right:
            return right + (world.chance.random() < BAD_FROM_GOOD)
        return right if world.chance.random() < GOOD_FROM_BAD else total

    @app.task
    def is_right(result: int, input: dict[str, int]) -> bool:
        return result == sum(range(input["count"]))

    @app.workflow
    def adder(count: int) -> int:
        total = 0
        for number in range(count):
            total = add(total, number)
        return answer(total, count)

    return adder


def plant_and_find(
    client: Client, adder: Callable[..., int], world: World, seed: int
) -> tuple[bool, Bisect]:
    """Whether the bisect named the call that slipped."""
    world.chance = random.Random(seed)
    fault = world.fault = world.chance.randrange(CALLS)
    run = client.start(definition=adder, input={"count": CALLS - 1})
    client.wait(run, timeout=60)
    world.fault = None
    found = client.bisect(run, check="is_right", samples=SAMPLES)
    planted = ("answer", [1]) if fault == CALLS - 1 else ("add", [fault + 1])
    return found.call is not None and (found.call.name, found.call.rounds) == planted, found


def run(stores: Stores) -> Iterator[Result]:
    app, world = App(), World()
    adder, started = agent(app, world), time.perf_counter()
    with connect(stores.new(), app=app) as client:
        outcomes = [plant_and_find(client, adder, world, seed) for seed in range(SEEDS)]
    seconds = (time.perf_counter() - started) / SEEDS
    forks = [sum(len(probe.branch_ids) for probe in found.probes) for _, found in outcomes]
    wrong = sum(not is_named and found.call is not None for is_named, found in outcomes)
    missed = sum(not is_named for is_named, _ in outcomes)
    detail = f"of {SEEDS}; {wrong} named another call"
    yield Result("bisect: faults not named", missed, "seeds", SEEDS * 0.05, detail)
    detail = f"{CALLS} calls, {SAMPLES} samples a probe; at most {max(forks)}"
    yield Result("bisect: forks, on average", statistics.mean(forks), "forks", detail=detail)
    yield Result("bisect: time for each", seconds, "s", detail="with instant tasks")
