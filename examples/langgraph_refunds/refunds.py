"""A LangGraph graph that asks before it refunds, steered from Branchline."""

from typing import Literal, TypedDict

from langgraph.graph import START, StateGraph
from langgraph.types import interrupt

import branchline
from branchline.integrations.langgraph import BranchlineSaver, register


class Claim(TypedDict, total=False):
    complaint: str
    amount: int
    reply: str


def assess(claim: Claim) -> Claim:
    return {"amount": 120 if "broken" in claim["complaint"] else 0}  # stands for a model


def route(claim: Claim) -> Literal["approve", "refund"]:
    return "approve" if claim["amount"] > 50 else "refund"


def approve(claim: Claim) -> Claim:
    return {} if interrupt(f"Refund {claim['amount']}?") else {"amount": 0}


def refund(claim: Claim) -> Claim:
    return {"reply": f"We refund {claim['amount']}."}


builder = StateGraph(Claim).add_node(assess).add_node(approve).add_node(refund)
builder.add_edge(START, "assess").add_conditional_edges("assess", route)
builder.add_edge("approve", "refund")

app = branchline.App()
register(app, builder.compile(), name="refunds")


def main() -> None:
    with branchline.connect("sqlite:///branchline.db", app=app) as client:
        saver = BranchlineSaver(client)
        saver.delete_thread("claim-7")
        graph = builder.compile(checkpointer=saver)
        config = {"configurable": {"thread_id": "claim-7"}}
        graph.invoke({"complaint": "The lamp is broken."}, config)

        thread = client.workflow(key="claim-7")
        [question] = client.position(thread).pending_interactions
        print(f"{question.module_name} asks: {question.data['prompt']}")
        client.wait(client.respond(thread, question, True))
        print(client.state(thread)["reply"])
        print("The amount is from", client.blame(thread, "amount").module_name)

        smaller = branchline.completed("assess", {"amount": 30})
        fork = client.jump(thread, "assess", inject=[smaller])
        print(client.state(client.wait(fork))["reply"], "Nobody was asked.")
        for change in client.diff(thread.current_branch_id, fork).changes:
            print(f"{change.path}: {change.before} -> {change.after}")


if __name__ == "__main__":
    main()
