"""Brainstorm, draft and polish with a language model, then go back and pay only for the polish.

python examples/llm_pipeline/pipeline.py http://127.0.0.1:11434/v1 llama3.2
"""

import argparse
import os
from pathlib import Path
from string import Template

import branchline

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("url", help="an OpenAI-compatible base URL")
parser.add_argument("model")
parser.add_argument("--topic", default="why owls hunt at night")
parser.add_argument("--store", default="sqlite:///branchline.db")
arguments = parser.parse_args()

ANGLES = {
    "type": "object",
    "properties": {"angles": {"type": "array", "items": {"type": "string"}, "maxItems": 5}},
    "required": ["angles"],
}
TOKENS = "query($id: ID!) { branch(id: $id) { modelTokens { spent inherited } } }"


def report(client: branchline.Client, branch_id: str) -> None:
    client.wait(branch_id)
    operation = client.operation(branch_id)
    if operation.error:
        raise SystemExit(operation.error["message"])
    tokens = client.graphql(TOKENS, id=branch_id)["branch"]["modelTokens"]
    print(operation.result)
    print(f"[{tokens['spent']:.0f} tokens spent, {tokens['inherited']:.0f} saved]\n")


# The app is empty: no module here runs any Python of ours.
with branchline.connect(arguments.store, app=branchline.App()) as client:
    key = os.environ.get("MODEL_API_KEY")
    secret_id = client.create_secret("Model key", key) if key else None
    service = client.create_service(
        "Model", "OPENAI", {"baseUrl": arguments.url}, secret_id=secret_id
    )
    write = client.create_tool("Write", service, {"model": arguments.model})
    prompt = "Give three angles for a short article on ${{ input.topic }}, as JSON."
    brainstorm = client.create_tool(
        "Brainstorm", service, {"model": arguments.model, "prompt": prompt}, output_schema=ANGLES
    )
    document = Template(Path(__file__).with_name("article.yaml").read_text())
    definition = client.save_definition(
        document.safe_substitute(write=write, brainstorm=brainstorm)
    )
    run = client.start(arguments.topic, definition=definition, input={"topic": arguments.topic})
    report(client, run.current_branch_id)
    playful = client.jump(run, "polish", inject=[branchline.edited(set={"tone": "playful"})])
    report(client, playful.id)
