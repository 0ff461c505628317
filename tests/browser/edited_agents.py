"""What test_edit.py serves: the example agent, two more tasks, and a LangGraph graph."""

from branchline.integrations.langgraph import register
from examples.support_agent.agent import app
from tests.support.thread_graphs import support

register(app, support().compile())


@app.task
def weather(city: str) -> dict[str, object]:
    return {"sky": "snow", "station": 2**63 + 1, "windy": False}


@app.task
def answer(messages: list[dict[str, str]]) -> dict[str, str]:
    return {
        "role": "assistant",
        "content": "Heard: " + " ".join(m["content"] for m in messages[1:]),
    }
