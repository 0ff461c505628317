"""A user with a full memory, and all that a user can see of their data."""

from tests.support.chat import agent, talk, written
from tests.support.memory import settle, use_model

_LISTS = {
    "workflows": "id title",
    "definitions": "id name version",
    "services": "id name connection",
    "tools": "id name operation serviceId",
    "secrets": "id name",
    "serviceTemplates": "id name",
    "webhooks": "id url events",
    "entities": "id name aliases description mentionCount relationships { relation } enrichment",
}


def remember(site, user, remote=None):
    """Three chats, with a generation, forks, summaries, and with a model an introspection."""
    client = user.client
    user.mutate("configureMemory", "__typename", enrichmentThreshold=3, compressionWindow=5)
    chat = client.start_conversation("first")
    asked, _ = talk(client, chat, "Ada Lovelace works at Acme.", "Noted.")
    client.add_alternative(asked, "Never mind.")
    client.select_alternative(asked)
    reply = written(
        client, client.add_turn(chat, "AGENT", definition=client.save_definition(agent()))
    )
    for keep_path in (False, True):
        user.mutate(
            "forkConversation", conversationId=chat.id, turnId=reply.turn_id, keepPath=keep_path
        )
    talk(client, chat, *(f"Point {n} is about Acme." for n in range(30)))
    settle(site)
    if remote:
        use_model(user, remote)
    for _ in range(5):
        user.mutate("compressConversation", conversationId=chat.id)
        settle(site)
    city = user.mutate("createEntity", name="Oslo", aliases=["Christiania"], conversationId=chat.id)
    town = user.mutate("createEntity", name="Bergen", description="Wet.")
    user.mutate("relateEntities", fromId=city["id"], relation="rivals", toId=town["id"])
    settle(site)
    return chat


def picture(user):
    client, chats = user.client, user.listed("conversations", "id")
    return {field: user.listed(field, select) for field, select in _LISTS.items()} | {
        "turns": [list(client.turns(one)) for one in chats],
        "prompts": [client.working_memory(one).messages for one in chats],
        "notes": user.ask("{ memory { carousel { content } } }")["memory"]["carousel"],
        "preferences": user.ask("{ memory { toolId enrichmentThreshold } }"),
        "found": client.search_episodes("Lovelace", limit=1),
    }
