"""A memory folds the same whichever of its forgotten texts have been erased, and whenever."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from branchline.domain.memory import facts
from branchline.domain.memory.memory_log import MemoryLog
from branchline.domain.memory.names import fingerprint

START = datetime(2030, 1, 1, tzinfo=UTC)


def fold(stored):
    log = MemoryLog(stored[0])
    for fact in stored[1:]:
        log.apply(fact)
    return log


def seen(log):
    memory = log.memory()
    entities = {
        one.id: (
            one.name,
            one.names,
            one.merged_ids,
            [*one.sources],
            one.extracted,
            one.enrichments,
            [(edge.source.name, edge.relation, edge.target.name) for edge in one.edges],
        )
        for one in memory.entities.all.values()
    }
    return entities, memory.introspections, memory.compressions, memory.enrichments_due


def next_fact(chance, memory, chats, version):
    """Each text has the chats that it was drawn from, in brackets."""
    own = ("mind", version, START + timedelta(seconds=version))
    known, chat = [*memory.entities.all.values()], chance.choice(chats)
    kind = chance.choice("lllllmeeicdux") if len(known) > 1 else "l"
    one, other = chance.sample(known, 2) if len(known) > 1 else (None, None)
    if kind == "m":
        return facts.EntitiesMerged(*own, one.id, other.id)
    if kind == "e":
        told = [f"{e.source.name} {e.relation} {e.target.name}" for e in one.edges]
        return facts.EntityEnriched(*own, one.id, 3, str([*one.names.values(), *told]), [], {})
    if kind == "i":
        return facts.Introspected(*own, f"note{version}", 5, f"<{chat}>", {chat: "a"})
    if kind == "c":
        return facts.CompressionCounted(*own, chat, "s")
    if kind == "d":
        return facts.EntityDeleted(*own, one.ids, [])
    if kind == "u" and one.edges:
        source, relation, target = chance.choice([*one.edges])
        return facts.EntitiesUnrelated(*own, source.ids, fingerprint("mind", relation), target.ids)
    if kind == "x":
        chats[chats.index(chat)] = f"chat{version}"
        return facts.ConversationsForgotten(*own, [chat])
    ids = chance.sample([*(each.id for each in known), f"a{version}", f"b{version}"], 2)
    mentions = [facts.Mention(each, str(version), f"{each} <{chat}>", None, chat) for each in ids]
    link = facts.Link(ids[0], f"{version % 2} <{chat}>", ids[1], str(version))
    return facts.Learned(*own, mentions, [link], chat)


@pytest.mark.parametrize("seed", range(10))
def test_erasing_changes_no_fold_and_leaves_nothing_of_a_deleted_chat(seed):
    chance, chats = random.Random(seed), ["x", "y", "z"]
    stored = [facts.PreferencesSet("mind", 1, START, facts.Preferences(None, 3))]
    whole, warm = list(stored), fold(stored)
    for version in range(2, 70):
        fact = next_fact(chance, warm.memory(), chats, version)
        for add in (stored.append, whole.append, warm.apply):
            add(fact)
        for blanked in fold(stored).unerased():
            if chance.random() < 0.3:
                stored[blanked.originator_version - 1] = blanked
        assert seen(warm) == seen(fold(stored)) == seen(fold(whole))
        assert all(one.name for one in warm.memory().entities.all.values())
    for blanked in fold(stored).unerased():
        stored[blanked.originator_version - 1] = blanked
    deleted = [one.ids[0] for one in whole if isinstance(one, facts.ConversationsForgotten)]
    assert deleted
    assert [chat for chat in deleted if f"<{chat}>" in str(stored)] == []


def test_a_note_whose_provenance_is_full_goes_with_any_note_before_it():
    full = {str(number): "a" for number in range(facts.MOST_CONVERSATIONS)}
    provenances = [full, {"x": "a"}, full, {"y": "a"}, None, full]
    log = fold(
        [
            facts.Introspected("mind", version, START, str(version), 5, "text", provenance)
            if provenance
            else facts.ConversationsForgotten("mind", version, START, ["x"])
            for version, provenance in enumerate(provenances, 1)
        ]
    )
    assert [one.id for one in log.memory().introspections] == ["1", "4", "6"]
