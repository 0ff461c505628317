"""Chat in a terminal with any OpenAI-compatible model.

/edit TEXT rewrites your last message, /again regenerates the reply, /back shows the one before.
Ctrl-D ends the chat.
"""

import argparse
import os
import sys
from contextlib import suppress

import branchline

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("url", help="an OpenAI-compatible base URL")
parser.add_argument("model")
parser.add_argument("--store", default="sqlite:///branchline.db")
arguments = parser.parse_args()


def show(client: branchline.Client, reply: branchline.Alternative) -> None:
    for chunk in client.stream(reply):
        print("\n" * chunk.restart + chunk.text, end="", flush=True)
    error = client.alternative(reply).error
    print(f"[{error['message']}]" if error else "")


with (
    suppress(KeyboardInterrupt),
    branchline.connect(arguments.store, app=branchline.App()) as client,
):
    key = os.environ.get("MODEL_API_KEY")
    secret_id = client.create_secret("Model key", key) if key else None
    service = client.create_service(
        "Model", "OPENAI", {"baseUrl": arguments.url}, secret_id=secret_id
    )
    tool = client.create_tool("Chat", service, {"model": arguments.model, "stream": True})
    module = {"name": "reply", "tool": tool, "input": {"messages": "${{ input.messages }}"}}
    agent = client.save_definition({"name": "agent", "modules": [module]})
    chat = client.start_conversation("In the terminal")

    print(__doc__, file=sys.stderr)
    for line in filter(None, map(str.strip, sys.stdin)):
        command, _, text = line.partition(" ")
        path = client.active_path(chat)
        if command == "/again" and path:
            show(client, client.regenerate(path[-1]))
        elif command == "/back" and path:
            [turn] = (one for one in client.turns(chat) if one.id == path[-1].turn_id)
            before = turn.alternatives[[one.is_active for one in turn.alternatives].index(True) - 1]
            client.select_alternative(before)
            show(client, before)
        elif command == "/edit" and path and text:
            client.add_alternative(path[-2], text)
            show(client, client.regenerate(path[-1]))
        elif command.startswith("/"):
            print(__doc__, file=sys.stderr)
        else:
            client.add_turn(chat, "USER", line)
            show(client, client.add_turn(chat, "AGENT", definition=agent))
