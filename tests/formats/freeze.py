"""Makes the pair of the newest format: `python -m tests.formats.freeze`.

For a new topic, have `fill` write it, and add what shows it to the queries. Once a format is
released, add it to RELEASED and give VERSIONS the next.
"""

import json
import lzma
import math
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from branchline import NewEvent, Variant, completed, connect, current_call
from tests.formats.test_stored import HERE, VERSIONS
from tests.support.catalog import Site
from tests.support.chat import talk
from tests.support.cli import ENCRYPTION_KEY
from tests.support.handlers import app
from tests.support.memory import settle
from tests.support.moving import remember
from tests.support.remote import Remote, Reply

RELEASED = [1]
NEW_QUERIES = [
    '{ workflowWithKey(key: "a-key") { id key } }',
    "{ workflows { nodes { id kept } } }",
    '{ workflows(label: "a label") { nodes { id labels } } }',
    '{ branchesNamed(name: "a name") { nodes { id name } } }',
    '{ workflows(label: "priced") { nodes { cost { spent modelCalls } '
    "currentBranch { calls { nodes { usage { model inputTokens cachedTokens } } } } } } }",
    "{ workflows(purpose: GENERATION) { nodes { id input } } }",
    "{ workflows(purpose: SWEEP) { nodes { id status input cost { spentAtLeast modelCalls } } } }",
    "{ workflows(purpose: SCORING) { nodes { id subjectId status input } } }",
]
"""Beside those of the last released format."""


@app.task
def measure(text: str) -> int:
    for model in ("one", "other"):
        current_call().report_usage(model, len(text), 1, cached_tokens=2, cache_write_tokens=3)
    return len(text)


@app.workflow
def measure_twice(text: str) -> int:
    return measure(text) + measure(text + "!")


def fill(site, remote):
    ada, client = site.ada, site.ada.client
    run = client.start("recorded", key="a-key", input={"a": 1}, idempotency_key="start")
    client.record(run, *(completed(f"m{n}", set={"n": n}, append={"all": [n]}) for n in range(70)))
    client.record(run, NewEvent("STATE_EDITED", data={"_state_spliced": {"all": [[0, 2, [-1]]]}}))
    client.jump(run.id, "m3", name="a name")
    client.update_workflow(run, add_labels=["a label"])
    client.fork(run, at_sequence=2, as_new_workflow=True)
    client.keep_workflow(run)
    ada.share(run.id)
    given = {"text": "word " * 80}
    ada.ended(client.start(definition=measure_twice, input=given, labels=["priced"]).id)
    variants = [Variant("today"), Variant("other", input={"text": "other"}, samples=2)]
    asked = {"definition": measure_twice, "scorers": ["judge"], "max_cost": 5}
    sweep = client.sweep(inputs=[{"text": "a", "expected": 3}], variants=variants, **asked)
    client.wait(sweep, timeout=60)  # it pauses, since these models have no price
    client.resume(sweep, max_cost=math.inf)
    client.wait(sweep, timeout=60)
    client.score(run, "helpful", 1, note="a note")
    uncounted = NewEvent("MODULE_COMPLETED", "ask", {"usage": {"model": "one", "uncounted": True}})
    client.record(client.start(labels=["priced"]), uncounted)

    remote.routes["/"] = lambda _: Reply("done")
    tool = ada.tool(remote.url, secret="a-secret-value")
    ada.call(tool)
    ada.create("ServiceTemplate", type="HTTP", connection={"baseUrl": remote.url})
    ada.create("ToolTemplate", type="HTTP")
    ada.mutate("createWebhook", "__typename", name="hook", url=remote.url, events=["STEP_STARTED"])
    ask = {"name": "q", "ask": {"prompt": "Go on?"}}
    site.bob.share(shared := site.bob.define(ask))
    client.cancel(client.start(definition=shared).current_branch_id)
    client.archive_definition(ada.define(ask, name="archived"))

    chat = remember(site, ada, remote)
    talk(client, chat, "An edit")
    made = [client.create_entity(name) for name in ("One", "Two", "Three")]
    ada.mutate("relateEntities", fromId=made[0].id, relation="follows", toId=made[2].id)
    ada.mutate("mergeEntities", id=made[0].id, duplicateId=made[1].id)
    talk(client, doomed := client.start_conversation("doomed"), "We met Grace Hopper.")
    settle(site)

    client.unrelate_entities(made[0], "follows", made[2])
    client.delete_entity(made[2])
    client.delete_conversation(doomed)
    client.delete_branch(client.fork(run, at_sequence=1))
    client.delete_workflow(client.start("erased", idempotency_key="erased"))
    ada.mutate("deleteTool", id=ada.tool(remote.url))
    site.eve.client.start("of a user who is erased")
    site.root.client.erase_user("eve")
    settle(site)
    site.services.deletion.purge()
    settle(site)


def freeze(version, folder):
    url = f"sqlite:///{folder}/made.db"
    with Remote() as remote, Site(url, app) as site:
        fill(site, remote)
    queries = json.loads(lzma.decompress((HERE / f"v{RELEASED[-1]}.json.xz").read_bytes()))
    with connect(url, user="ada") as client:
        client.delete_workflow(client.start("deleted, and not yet erased"))
        answers = {query: client.graphql(query) for query in [*queries, *NEW_QUERIES]}
    with closing(sqlite3.connect(folder / "made.db")) as connection:
        connection.execute("VACUUM INTO ?", [str(folder / "whole.db")])
    (HERE / f"v{version}.db.xz").write_bytes(lzma.compress((folder / "whole.db").read_bytes()))
    (HERE / f"v{version}.json.xz").write_bytes(lzma.compress(json.dumps(answers).encode()))


if __name__ == "__main__":
    if VERSIONS[-1] in RELEASED:
        raise SystemExit("The newest format is released. Add the next to VERSIONS first.")
    os.environ["BRANCHLINE_ENCRYPTION_KEY"] = ENCRYPTION_KEY
    with TemporaryDirectory() as scratch:
        freeze(VERSIONS[-1], Path(scratch))
