"""The workload as a looping module, on an embedded engine with its default settings."""

from bisect import bisect_left
from collections.abc import Callable

import branchline
from benchmarks.peers.trials import kilobyte, main

Point = tuple[str, int]

app = branchline.App()


@app.handler(name="sync")
def say() -> str:
    return kilobyte()


@app.handler(name="async")
async def say_async() -> str:
    return kilobyte()


class Branchline:
    def __init__(self, url: str, form: str) -> None:
        self._client = branchline.connect(url, app=app)
        self._handler = form

    def prepare(self, workflows: int, modules: int) -> Callable[[], list[str]]:
        module = {
            "name": "say",
            "run": self._handler,
            "append": {"log": ["${{ output }}"]},
            "until": f"${{{{ size(state.log) == {modules} }}}}",
            "maxRounds": 2 * modules,
        }
        definition = self._client.save_definition({"name": "loop", "modules": [module]})

        def run() -> list[str]:
            started = [self._client.start(definition=definition) for _ in range(workflows)]
            return [self._client.wait(each.current_branch_id).id for each in started]

        return run

    def final_state(self, workflow: str) -> list[str]:
        assert self._client.branch(workflow).status == "COMPLETED"
        return self._client.state(workflow)["log"]

    def point(self, workflow: str, modules: int) -> Point:
        sequences = range(self._client.branch(workflow).head_sequence + 1)
        return workflow, bisect_left(
            sequences, modules, key=lambda sequence: len(self.state((workflow, sequence)))
        )

    def state(self, point: Point) -> list[str]:
        return self._client.state(point[0], at_sequence=point[1]).get("log", [])

    def fork(self, point: Point) -> str:
        return self._client.fork(point[0], at_sequence=point[1], paused=True).id

    def forked_state(self, fork: str) -> list[str]:
        return self._client.state(fork)["log"]

    def close(self) -> None:
        self._client.close()


if __name__ == "__main__":
    main(Branchline)
