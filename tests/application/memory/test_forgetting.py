"""Deleting conversations, entities and relationships, and erasing what memory drew from them."""

import asyncio
import io
import logging
import threading
from datetime import timedelta
from functools import partial

import pytest
import redis

from branchline.application.access.caller import Caller
from branchline.application.conversations.change import Wording
from branchline.application.deletion.retention import RetentionPolicy
from branchline.application.memory.handlers.enrichment import EnrichmentHandler
from branchline.application.memory.ports import Episode
from branchline.application.memory.remote_use import RemoteUse
from branchline.application.storage.tombstones import erasure
from branchline.bootstrap import Services
from branchline.cli.progress import StreamReporter
from branchline.domain.conversations.facts import Speaker
from branchline.domain.errors import Conflict, NotFound, Unavailable
from branchline.domain.ids import IdKind
from tests.support.canaries import holding
from tests.support.catalog import Site, refused
from tests.support.chat import agent, talk, written
from tests.support.falkor import PASSWORD, falkor
from tests.support.memory import reply_to, settle, use_model
from tests.support.models import CHAT
from tests.support.postgres import free_port
from tests.support.remote import Reply
from tests.support.server import eventually

ADA = Caller("ada")
ENTITY = "id name aliases description mergedIds mentionCount enrichment facets"
EVERYTHING = f"""{{
    entities {{ nodes {{ {ENTITY} relationships {{ fromName relation toName }} }} }}
    memory {{ compressions episodeBacklog carousel {{ content }} }}
    searchEpisodes(query: "canary Acme boats", limit: 3) {{ content similarity }}
}}"""


@pytest.fixture(autouse=True)
def logs_no_error(caplog):
    yield
    assert [one for one in caplog.get_records("call") if one.levelno >= logging.ERROR] == []


def echo(instructions, text):
    """Whatever it writes has the canary, if what it was given does."""
    mark = " canary" * ("canary" in text.lower())
    if "facets" in instructions:
        return f'{{"summary": "Known{mark}.", "facets": ["a{mark}"]}}'
    if "looking back" in instructions or "Summarise" in instructions:
        return f"On boats{mark}."
    return reply_to(instructions, text)


def chat_of(site, *texts):
    chat = site.ada.client.start_conversation()
    for text in texts:
        site.services.conversations.commands.add_turn(ADA, chat.id, Speaker.USER, Wording(text))
    return chat


def named(site):
    return {one.name: one for one in site.ada.client.entities()}


def found(site, text="canary"):
    return holding(site.services.store, site.url, text)


def wipe(services):
    now = services.history.clock()
    facts, ids = services.memory.forgetting("ada", now)
    services.journal.save_at_ends(erasure("ada", ids, now), *facts)


def with_notes(site, remote):
    """A chat from which there is an entity, an enrichment, summaries and an introspection."""
    use_model(site.ada, remote, echo)
    site.ada.mutate("configureMemory", "toolId", compressionWindow=5, enrichmentThreshold=2)
    kept = chat_of(site, "Acme sells boats.", "Acme has boats.", "More boats.")
    settle(site)
    site.ada.client.set_memory_tool(None)
    doomed = chat_of(site, "So Acme hired Canary Jones.", *["the canary boats"] * 29)
    settle(site)
    use_model(site.ada, remote, echo)
    for _ in range(5):
        site.ada.client.compress(doomed)
        settle(site)
    return kept, doomed


def test_a_deleted_chat_is_gone_from_memory_at_once_and_then_from_the_store(any_site, remote):
    site, ada, client = any_site, any_site.ada, any_site.ada.client
    kept, doomed = with_notes(site, remote)
    written(client, client.add_turn(doomed, "AGENT", definition=client.save_definition(agent())))
    settle(site)
    before = ada.ask(EVERYTHING)
    assert "canary" in before["memory"]["carousel"][0]["content"]
    assert before["memory"]["compressions"] == 5

    assert client.delete_conversation(doomed) == doomed.id
    assert "canary" not in str([ada.ask(EVERYTHING), client.working_memory(kept)]).lower()
    assert [one.id for one in client.conversations()] == [kept.id]
    assert ada.listed("workflows(purpose: GENERATION)", "id") == []
    settle(site)
    after = ada.ask(EVERYTHING)
    assert after["memory"] == {"compressions": 0, "episodeBacklog": 0, "carousel": []}
    assert len(after["searchEpisodes"]) == 3
    [acme] = after["entities"]["nodes"]
    assert (acme["mentionCount"], acme["enrichment"], acme["relationships"]) == (2, "Known.", [])

    site.services.deletion.purge()
    assert found(site) == []
    assert ada.ask(EVERYTHING) == after
    site.restart()
    site.services.store.views.clear()
    assert site.ada.ask(EVERYTHING) == after


def test_a_store_that_cannot_erase_hides_as_well_even_the_first_releases_outputs(
    remote, monkeypatch
):
    enrich = EnrichmentHandler.enrich

    async def as_released(self, call, cost):
        return await enrich(self, call, cost) | {"content": f"canary {call.input['density']}"}

    monkeypatch.setattr(EnrichmentHandler, "enrich", as_released)
    with Site("memory://") as site:
        site.services.store.eraser = None
        site.ada.mutate("configureMemory", "toolId", enrichmentThreshold=1)
        doomed = chat_of(site, "We met Canary Jones.")
        settle(site)
        runs = partial(site.ada.listed, "workflows(purpose: MEMORY)", "title")
        assert "Enrich an entity" in runs()
        site.ada.client.delete_conversation(doomed)
        assert "canary" not in str(site.ada.ask(EVERYTHING)).lower()
        assert refused(site.services.deletion.purge)[0] == "RULE_VIOLATION"
        assert runs() == []


def test_another_process_hides_it_whether_it_looks_before_the_purge_or_after(durable_url):
    with Site(durable_url) as site, Site(durable_url, engine=False) as other:
        chat_of(site, "We like Acme boats.")
        chats = [chat_of(site, f"So Acme hired Canary {name}.") for name in ("One", "Two")]
        settle(site)
        assert len(named(other)) == len(other.ada.client.search_episodes("acme")) == 3
        site.ada.client.delete_conversation(chats[0])
        assert sorted(named(other)) == ["Acme", "Canary Two"]
        site.ada.client.delete_conversation(chats[1])
        site.services.deletion.purge()
        with Site(durable_url, engine=False) as fresh:
            assert other.ada.ask(EVERYTHING) == fresh.ada.ask(EVERYTHING)
            assert list(named(fresh)) == ["Acme"]


def test_an_entity_known_elsewhere_keeps_its_id_and_loses_only_what_came_from_there(site):
    ada, client = site.ada, site.ada.client
    doomed = chat_of(site, "We met Canary Jones.", "We saw Canary Wharf.")
    kept = chat_of(site, "We met Bob.")
    settle(site)
    canary, wharf, bob = (named(site)[one].id for one in ("Canary Jones", "Canary Wharf", "Bob"))
    ada.mutate("mergeEntities", id=canary, duplicateId=bob)
    ada.mutate("relateEntities", fromId=bob, relation="feeds a canary at", toId=wharf)
    later = chat_of(site, "Bob rang.")
    settle(site)
    client.delete_conversation(doomed)
    site.services.deletion.purge()
    assert found(site) == []
    for _ in range(2):
        assert site.ada.read("entity", bob, "id name aliases mentionCount") == {
            "id": canary,
            "name": "Bob",
            "aliases": [],
            "mentionCount": 2,
        }
        for chat in (kept, later):
            assert [one.id for one in site.ada.client.working_memory(chat).active_entities] == [
                canary
            ]
        site.restart()


def test_a_deleted_entity_comes_back_only_from_a_new_turn(store_url):
    with Site(store_url, engine=False) as site:
        client, chat = site.ada.client, chat_of(site, "We met Bob Smith.")
        create = partial(site.ada.mutate, "createEntity", name="Bob Smith", conversationId=chat.id)
        keyed = [partial(create, description=f"canary{n}", idempotencyKey=str(n)) for n in (1, 2)]
        [bob] = {one()["id"] for one in keyed}
        assert refused(site.bob.client.delete_entity, bob) == ("NOT_FOUND", "id")
        delete = partial(client.delete_entity, bob, idempotency_key="delete")
        assert delete() == bob
        assert refused(client.delete_entity, bob) == ("NOT_FOUND", "id")
        for _ in range(2):
            assert [refused(one)[0] for one in keyed] == ["NOT_FOUND"] * 2
            site.services.deletion.purge()
        assert (delete(), found(site)) == (bob, [])
        with Site(site.services.store if store_url == "memory://" else store_url) as engine:
            settle(engine)
            assert (named(site), client.working_memory(chat).active_entities) == ({}, [])
            talk(client, chat, "We met Bob Smith again.")
            settle(engine)
            again = named(site)["Bob Smith"]
            assert again.id != bob
            assert site.ada.read("entity", again.id, "mentionCount") == {"mentionCount": 1}


def test_a_removed_relationship_leaves_the_enrichments_too_and_can_be_stated_again(any_site):
    site, ada, client = any_site, any_site.ada, any_site.ada.client
    ada.mutate("configureMemory", "toolId", enrichmentThreshold=1)
    one, other = (client.create_entity(name) for name in "ab")
    relate = partial(ada.mutate, "relateEntities", fromId=one.id, toId=other.id)
    relate(relation="canary of")
    relate(relation="knows")
    settle(site)
    assert "canary of" in ada.read("entity", one.id, "facets")["facets"]
    assert refused(client.unrelate_entities, other, "canary of", one) == ("NOT_FOUND", "relation")
    assert client.unrelate_entities(one, "Canary_Of", other).id == one.id
    assert "canary" not in str(ada.ask(EVERYTHING))
    settle(site)
    site.services.deletion.purge()
    assert (found(site), ada.read("entity", one.id, "facets")) == ([], {"facets": ["knows"]})
    relate(relation="canary of")
    client.delete_entity(client.create_entity("c"))
    assert len(ada.read("entity", one.id, "relationships { relation }")["relationships"]) == 2


def test_a_fork_blocks_deleting_its_parent_and_takes_no_episode_of_it_along(site):
    client = site.ada.client
    _, said = talk(client, chat := client.start_conversation(), "boats", "more boats")
    forks = [client.fork_conversation(said, keep_path=True) for _ in range(2)]
    settle(site)
    assert len(client.search_episodes("boats")) == 2
    with pytest.raises(Conflict, match=forks[0].id):
        client.delete_conversation(chat)
    assert refused(site.bob.client.delete_conversation, chat) == ("NOT_FOUND", "id")
    client.delete_conversation(forks[0])
    site.services.deletion.purge()
    assert site.services.conversations.repository.parents_of([forks[0].id]) == [chat.id]
    assert [one.id for one in client.forks(chat)] == [forks[1].id]
    assert [one.conversation_id for one in client.search_episodes("boats")] == [chat.id] * 2
    client.delete_conversation(chat, cascade=True)
    assert (list(client.conversations()), client.search_episodes("boats")) == ([], [])


def test_a_fork_that_was_decided_before_the_deletion_is_refused(monkeypatch):
    with Site("memory://", engine=False) as site:
        client, services = site.ada.client, site.services
        [said] = talk(client, chat := client.start_conversation(), "a")
        save = services.journal.save

        def delete_first(*facts):
            monkeypatch.undo()
            services.deletion.commands.delete(ADA, IdKind.CONVERSATION, chat.id)
            return save(*facts)

        monkeypatch.setattr(services.journal, "save", delete_first)
        assert refused(client.fork_conversation, said)[0] == "NOT_FOUND"
        assert list(client.conversations()) == []


def test_deleting_a_chat_ends_its_generation_and_its_subscriptions(site, tmp_path):
    client, subscriptions = site.ada.client, site.services.conversations.subscriptions
    slow = client.save_definition(agent(gate=tmp_path / "gate"))
    reply = client.add_turn(chat := chat_of(site, "canary"), "AGENT", definition=slow)

    async def drain(items):
        async for _ in items:
            pass

    async def follow():
        changes = subscriptions.changes(ADA, chat.id, asyncio.Semaphore())
        both = [asyncio.create_task(drain(changes))]
        both.append(asyncio.create_task(drain(subscriptions.text(ADA, chat.id, reply.id))))
        await asyncio.to_thread(eventually, lambda: site.services.history.feed.subscribers == 2)
        await asyncio.to_thread(client.delete_conversation, chat)
        return await asyncio.wait_for(asyncio.gather(*both, return_exceptions=True), 30)

    assert [isinstance(one, NotFound) for one in asyncio.run(follow())] == [True, True]
    (tmp_path / "gate").touch()
    settle(site)
    site.services.deletion.purge()
    assert found(site) == []


def test_an_enrichment_that_is_written_after_the_purge_is_made_again(site, remote):
    asked, go = threading.Event(), threading.Event()

    def slow(instructions, text):
        if "facets" in instructions and "canary" in text:
            asked.set()
            go.wait(30)
        return echo(instructions, text)

    use_model(site.ada, remote, slow)
    doomed = chat_of(site, "Acme has a canary.")
    chat_of(site, "Acme has boats.")
    settle(site)
    site.ada.mutate("configureMemory", "toolId", enrichmentThreshold=1)
    assert asked.wait(30)
    site.ada.client.delete_conversation(doomed)
    site.services.deletion.purge()
    go.set()
    settle(site)
    assert (found(site), site.ada.listed("entities", "enrichment")) == ([], ["Known."])


def test_an_episode_that_was_on_its_way_during_the_purge_is_not_kept(site):
    chat, services = chat_of(site), site.services
    answers = iter([set(), {chat.id}])

    def hidden():
        if not (answer := next(answers)):
            site.ada.client.delete_conversation(chat)
            services.deletion.purge()
        return answer

    late = Episode("alt_late", "canary", services.history.clock(), chat.id)
    asyncio.run(services.memory.knowledge.add("ada", [late], None, hidden))
    assert found(site) == []


def test_compression_goes_on_after_its_run_has_been_deleted():
    with Site("memory://", engine=False) as site:
        client, chat = site.ada.client, chat_of(site, *"abcdefghijklmno")
        client.delete_workflow(first := client.compress(chat).id)
        assert client.compress(chat).id != first


def test_after_all_of_a_memory_is_erased_the_user_starts_afresh(any_site):
    site, client = any_site, any_site.ada.client
    site.ada.mutate("configureMemory", "toolId", compressionWindow=5)
    create = partial(site.ada.mutate, "createEntity", name="canary", idempotencyKey="k")
    create()
    doomed = chat_of(site, "We met Canary Jones.")
    settle(site)
    client.delete_conversation(doomed)
    wipe(site.services)
    assert (named(site), client.search_episodes("canary")) == ({}, [])
    chat_of(site, "We met Bob.")
    settle(site)
    site.services.deletion.purge()
    assert (found(site), refused(create)[0]) == ([], "NOT_FOUND")
    site.restart()
    assert list(named(site)) == ["Bob"]
    assert [one.content for one in site.ada.client.search_episodes("met")] == ["We met Bob."]
    assert site.ada.ask("{ memory { compressionWindow } }")["memory"]["compressionWindow"] == 10


def test_a_turn_whose_episode_run_is_deleted_is_stored_all_the_same(store_url):
    with Site(store_url, engine=False) as site:
        services, client = site.services, site.ada.client
        chat_of(site, "We met Bob.")
        services.memory.triggers.step()
        [run] = site.ada.listed("workflows(purpose: MEMORY)", "id")
        client.delete_workflow(run)
        for _ in range(2):
            list(services.memory.erase("ada", [run]))
        services.deletion.purge()
        assert len(site.ada.listed("workflows(purpose: MEMORY)", "id")) == 1
        with Site(services.store if store_url == "memory://" else store_url) as engine:
            settle(engine)
            assert site.ada.ask(EVERYTHING)["memory"]["episodeBacklog"] == 0
            assert list(named(site)) == ["Bob"]


def test_a_turn_whose_failed_episode_run_expires_leaves_the_backlog_unpaid(site, remote):
    asked = []
    use_model(site.ada, remote)
    remote.routes[CHAT] = lambda request: asked.append(request) or Reply("no", 400)
    chat_of(site, "We met Bob.")
    settle(site)
    assert site.ada.ask(EVERYTHING)["memory"]["episodeBacklog"] == 1
    list(site.services.deletion.retention.sweep(RetentionPolicy(None, timedelta(0))))
    site.services.deletion.purge()
    settle(site)
    assert (site.ada.ask(EVERYTHING)["memory"]["episodeBacklog"], len(asked)) == (0, 1)
    assert len(site.ada.client.search_episodes("Bob")) == 1


@pytest.mark.parametrize("is_noted", [True, False], ids=["today's", "the first release's"])
def test_a_purge_that_is_not_given_graphiti_keeps_the_order_and_says_why(
    new_store, monkeypatch, is_noted
):
    url, port = new_store("sqlite"), free_port()
    given = {"knowledge": f"falkor://:{PASSWORD}@127.0.0.1:{port}"}
    with falkor(port):
        with Site(url, **given) as site, monkeypatch.context() as patch:
            if not is_noted:
                patch.setattr(RemoteUse, "note", lambda *_: None)
            doomed = chat_of(site, "a canary")
            settle(site)
        with Site(url, engine=False) as site:
            site.ada.client.delete_conversation(doomed)
            site.bob.client.delete_conversation(site.bob.client.start_conversation())
            for _ in range(2):
                with pytest.raises(Unavailable, match="BRANCHLINE_KNOWLEDGE is not set"):
                    site.services.deletion.purge()
            assert (found(site), len([*site.services.deletion.traces.orders()])) == ([], 1)
            with Services(copy := new_store("sqlite")) as target:
                site.services.copying(target, StreamReporter(io.StringIO())).run()
                with pytest.raises(Unavailable, match="BRANCHLINE_KNOWLEDGE"):
                    target.deletion.purge()
        assert "canary" in graph_text(port)
        with Site(copy, engine=False, **given) as site:
            site.services.deletion.purge()
            assert not any(site.services.deletion.traces.orders())
        assert "canary" not in graph_text(port)


def graph_text(port):
    """Every property of every node and edge."""
    queries = ("MATCH (n) RETURN properties(n)", "MATCH ()-[e]->() RETURN properties(e)")
    with redis.Redis("127.0.0.1", port, password=PASSWORD, protocol=2) as client:
        graphs = client.execute_command("GRAPH.LIST")
        return str([client.execute_command("GRAPH.QUERY", g, q) for g in graphs for q in queries])


def test_graphiti_is_erased_once_it_is_up_and_holds_up_nothing_meanwhile(remote):
    port = free_port()
    with Site("memory://", knowledge=f"falkor://:{PASSWORD}@127.0.0.1:{port}") as site:
        client, deletion = site.ada.client, site.services.deletion
        client.delete_conversation(chat_of(site, "a canary"))
        client.delete_workflow(site.ada.mutate("startWorkflow", title="canary")["id"])
        with pytest.raises(Unavailable, match="knowledge store"):
            deletion.purge()
        assert (found(site), len([*deletion.traces.orders()])) == ([], 1)

        with falkor(port):
            use_model(site.ada, remote)
            doomed = chat_of(site, "Ada Lovelace took a canary to Acme.")
            settle(site)
            kept = chat_of(site, "Acme has boats.")
            settle(site)
            assert all(one in graph_text(port) for one in ("canary", "Lovelace", "employed"))
            client.delete_conversation(doomed)
            [match] = client.search_episodes("Acme canary employed", limit=1)
            assert match.conversation_id == kept.id
            late = Episode("alt_late", "canary", site.services.history.clock(), doomed.id)
            deletion.purge()
            left = graph_text(port)
            assert not any(one in left for one in ("canary", "Lovelace", "employed"))
            assert (found(site, "Lovelace"), [*deletion.traces.orders()]) == ([], [])

            client.delete_entity(named(site)["Acme"])
            deletion.purge()
            assert (left.count("Acme"), graph_text(port).count("Acme")) == (2, 1)

            client.delete_conversation(kept)
            wipe(site.services)
            deletion.purge()
            asyncio.run(site.services.memory._context.add("ada", 0, [late], None))
            assert client.search_episodes("canary boats") == []
            deletion.purge()
            assert "content" not in graph_text(port)
