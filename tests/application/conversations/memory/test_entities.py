from tests.support.catalog import refused
from tests.support.chat import talk
from tests.support.memory import settle, use_model

LINKS = "relationships { fromId relation toId }"


def named(client):
    return {one.name: one for one in client.entities()}


def active(client, chat):
    return [one.name for one in client.working_memory(chat).active_entities]


def context(client, chat):
    messages = client.working_memory(chat).messages
    return "".join(one["content"] for one in messages if one["role"] == "system")


def test_the_users_entity_absorbs_its_duplicates_and_references_follow(any_site):
    ada, client = any_site.ada, any_site.ada.client
    chat = client.start_conversation()
    said = talk(
        client, chat, "Bob Smith works at Acme.", "So Bobby left Oslo.", "I saw Alice Smith."
    )
    settle(any_site)
    before = named(client)
    assert set(before) == {"Bob Smith", "Acme", "Bobby", "Oslo", "Alice Smith"}

    own = client.create_entity("bob smith", "My brother.", aliases=["Bobby"])
    assert (own.mention_count, own.aliases) == (2, ["Bobby"])
    talk(client, chat, "is bobby well?")
    settle(any_site)
    any_site.restart()
    ada, client = any_site.ada, any_site.ada.client
    found = ada.read("entity", before["Bobby"].id, f"id mergedIds episodeIds {LINKS}")
    assert (found["id"], set(found["mergedIds"])) == (
        own.id,
        {before["Bobby"].id, before["Bob Smith"].id},
    )
    assert len(found["episodeIds"]) == 3
    assert client.alternative(said[0]).episode_id in found["episodeIds"]
    assert ada.read("entity", before["Acme"].id, LINKS)["relationships"] == [
        {"fromId": own.id, "relation": "works at", "toId": before["Acme"].id}
    ]
    assert active(client, chat)[0] == "bob smith"
    assert "Known of bob smith: My brother." in context(client, chat)

    assert client.create_entity("Bob Smith", "My twin.").id == own.id
    assert ada.mutate(
        "mergeEntities", "id description", id=before["Oslo"].id, duplicateId=own.id
    ) == {
        "id": own.id,
        "description": "My twin.",
    }
    assert ada.listed('entities(search: "OSL")') == ["bob smith"]


def test_bad_and_foreign_entities_are_refused(site):
    ada, bob = site.ada, site.bob
    one, two = (ada.create("Entity", name=name) for name in ("One", "Two"))
    related = ada.mutate("relateEntities", LINKS, fromId=one, relation="Comes_Before", toId=two)
    assert related["relationships"][0]["relation"] == "comes before"
    assert refused(ada.create, "Entity", name=" ") == ("BAD_INPUT", "name")
    assert refused(ada.mutate, "relateEntities", fromId=one, relation="is", toId=one) == (
        "BAD_INPUT",
        "toId",
    )
    assert refused(bob.mutate, "mergeEntities", id=one, duplicateId=two) == ("NOT_FOUND", "id")
    chat = ada.client.start_conversation()
    assert refused(bob.client.create_entity, "x", conversation=chat) == (
        "NOT_FOUND",
        "conversationId",
    )
    assert (bob.read("entity", one), bob.listed("entities")) == (None, [])
    prompted = ada.tool("http://127.0.0.1:9", {"model": "m", "prompt": "p"}, "OPENAI")
    assert refused(ada.client.set_memory_tool, prompted) == ("BAD_INPUT", "toolId")
    assert refused(bob.client.set_memory_tool, prompted) == ("NOT_FOUND", "toolId")
    assert (
        refused(ada.mutate, "configureMemory", "toolId", compressionWindow=4)[1]
        == "compressionWindow"
    )


def test_active_entities_follow_the_path_and_are_copied_to_a_fork_on_request(site):
    client = site.ada.client
    chat = client.start_conversation()
    _, second = talk(client, chat, "I saw Oslo.", "Then Bergen is near Oslo.")
    client.add_alternative(second, "And Lima?")
    last = client.add_turn(chat, "USER", "Go on.")
    settle(site)
    assert set(active(client, chat)) == {"Lima", "Oslo"}
    assert "Bergen" not in context(client, chat)

    bare, copied = (
        client.fork_conversation(last, copy_active_entities=one) for one in (False, True)
    )
    client.select_alternative(second)
    assert "Bergen is near Oslo" in context(client, chat)
    assert (active(client, bare), set(active(client, copied))) == ([], {"Lima", "Oslo"})
    client.create_entity("Quito", conversation=bare)
    assert (active(client, bare), "Quito" in active(client, chat)) == (["Quito"], False)


def test_an_entity_is_enriched_at_the_threshold_and_again_when_that_doubles(site, remote):
    ada, client = site.ada, site.ada.client
    ada.mutate("configureMemory", "toolId", enrichmentThreshold=3)
    chat = client.start_conversation()
    said = talk(client, chat, "I like Acme.", "Does Acme sell anvils? No matter.")
    settle(site)
    assert named(client)["Acme"].enrichment is None
    talk(client, chat, "We owe Acme money.")
    settle(site)
    assert "Does Acme sell anvils?" in named(client)["Acme"].enrichment
    assert "anvils" in context(client, chat)
    client.add_alternative(said[1], "Never mind.")
    assert "anvils" not in context(client, chat)

    use_model(ada, remote)
    talk(client, chat, "Acme", "Ada Lovelace, Acme")
    settle(site)
    assert ada.read("entity", named(client)["Acme"].id, "type enrichment facets") == {
        "type": "company",
        "enrichment": "It comes up a lot.",
        "facets": ["employer"],
    }
    assert ada.listed("workflows(purpose: MEMORY)", "title").count("Enrich an entity") == 2
