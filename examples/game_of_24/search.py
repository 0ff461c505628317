"""Make 24 from four numbers, by a tree-of-thoughts search in which each thought is a fork.

python search.py 3 3 8 8
"""

import argparse
import ast
import heapq
import operator
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, count
from typing import Any

import branchline
from branchline import App, Branch, Client, Flow, NewEvent, Workflow

GOAL = 24
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}

Hand = list[list[str]]
"""The numbers that are left: each as an exact fraction, and the expression that made it."""

app = App()
game = Flow("game-of-24", app, output="${{ results.finish }}")


@game.module(input={"numbers": "${{ input.numbers }}"}, set={"hand": "${{ output }}"})
def deal(numbers: list[int]) -> Hand:
    return [[str(number), str(number)] for number in numbers]


with game.group("think", until="size(state.hand) == 2"):

    @game.module(input={"hand": "${{ state.hand }}"})
    def propose(hand: Hand) -> list[dict[str, Any]]:
        """Every way to combine two of the numbers, with a guess at how good it is."""
        return [{"hand": after, "promise": promise(after)} for after in moves(hand)]

    game.ask(
        "choose",
        "Which thought comes next?",
        options="${{ results.propose }}",
        set={"hand": "${{ output.hand }}"},
    )


@game.module(input={"hand": "${{ state.hand }}"})
def finish(hand: Hand) -> str | None:
    return next((text for [[value, text]] in moves(hand) if Fraction(value) == GOAL), None)


def moves(hand: Hand) -> Iterator[Hand]:
    for first, second in combinations(range(len(hand)), 2):
        rest = [card for index, card in enumerate(hand) if index not in (first, second)]
        for (a, left), (b, right) in (hand[first], hand[second]), (hand[second], hand[first]):
            for sign, operation in OPERATIONS.items():
                if sign != "/" or Fraction(b):
                    value = operation(Fraction(a), Fraction(b))
                    yield [*rest, [str(value), f"({left} {sign} {right})"]]


def promise(hand: Hand) -> float:
    """A rule of thumb, which only sets the order: divisors of 24, then other whole numbers."""
    values = [Fraction(value) for value, _ in hand]
    whole = [value for value in values if value.denominator == 1 and value > 0]
    return (len(whole) + sum(GOAL % value == 0 for value in whole)) / len(values)


def search(client: Client, workflow: Workflow, width: int) -> Branch | None:
    """Best first, `width` forks at a time. Returns the branch that made 24, if any can."""
    frontier: list[tuple[float, int, Branch, NewEvent]] = []
    seen: set[tuple[str, ...]] = set()
    order = count()
    running = [client.branch(workflow)]
    while running:
        for branch in [client.wait(branch) for branch in running]:
            outcome = client.operation(branch)
            if outcome.error:
                raise RuntimeError(f"Branch {branch.id} failed: {outcome.error['message']}")
            if outcome.result:
                return branch
            for question in client.position(branch).pending_interactions:
                for thought in question.data["options"]:
                    values = tuple(sorted(value for value, _ in thought["hand"]))
                    if values not in seen:
                        seen.add(values)
                        answer = NewEvent("INTERACTION_RESPONSE", "choose", {"value": thought})
                        heapq.heappush(frontier, (-thought["promise"], next(order), branch, answer))
        best = [heapq.heappop(frontier) for _ in range(min(width, len(frontier)))]
        # A fork returns at once, so these run together. Its parent's question stays open for more.
        running = [
            client.fork(parent, inject=[answer], reason=answer.data["value"]["hand"][-1][1])
            for _, _, parent, answer in best
        ]
    return None


def is_solution(expression: str, numbers: list[int]) -> bool:
    """Read the expression afresh: it must use each number once, and come to exactly 24."""
    used = []

    def value(node: ast.expr) -> Fraction:
        if isinstance(node, ast.BinOp):
            return OPERATIONS[SIGNS[type(node.op)]](value(node.left), value(node.right))
        used.append(ast.literal_eval(node))
        return Fraction(used[-1])

    return value(ast.parse(expression, mode="eval").body) == GOAL and sorted(used) == sorted(
        numbers
    )


def main() -> int:
    parser = argparse.ArgumentParser(description="Make 24 from four numbers with + - * and /.")
    parser.add_argument("numbers", nargs=4, type=int, metavar="NUMBER")
    parser.add_argument("--width", type=int, default=8, help="forks that run at once (default: 8)")
    parser.add_argument("--store", default="memory://", help="as in sqlite:///branchline.db")
    options = parser.parse_args()
    if options.width < 1:
        parser.error("--width must be at least 1")
    numbers, dealt = options.numbers, " ".join(map(str, options.numbers))

    with branchline.connect(options.store, app=app) as client:
        definition = client.save_definition(game.document())
        workflow = client.start(
            f"24 from {dealt}", definition=definition, input={"numbers": numbers}
        )
        winner = search(client, workflow, options.width)
        forks = sum(1 for _ in client.branches(workflow)) - 1
        if winner is None:
            print(f"There is no way to make {GOAL} from {dealt}.")
        else:
            client.switch(winner)
            solution = client.operation(winner).result
            if not is_solution(solution, numbers):
                raise RuntimeError(f"The search gave {solution}, which is wrong.")
            print(f"{solution[1:-1]} = {GOAL}")
        print(f"Tried {forks} forks of {workflow.id}.")
    return 1 if winner is None else 0


if __name__ == "__main__":
    raise SystemExit(main())
