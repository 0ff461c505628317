"""The checks of the catalog that need more than the log's order."""

from collections.abc import Iterator

from branchline.application.catalog.secrets import SecretValues
from branchline.application.execution.stored_definitions import name_stream
from branchline.application.storage.journal import Journal
from branchline.application.upkeep.verifying.problems import Problem
from branchline.domain.catalog.entries import Entry, Secret, Webhook
from branchline.domain.definitions.versions import DefinitionSaved, VersionNumbered


def sealed_value(journal: Journal, values: SecretValues, entry_id: str) -> Iterator[Problem]:
    [entry] = journal.read_last([entry_id])
    if not isinstance(entry, Entry) or entry.removed:
        return
    # One that was imported names no value until it is given one.
    value_id = entry.spec.value_id if isinstance(entry.spec, Secret | Webhook) else None
    if value_id and not values.has(entry_id, value_id):
        yield Problem(f"{entry_id}: its encrypted value is missing from the shelf.")


def latest_version(journal: Journal, names: str) -> Iterator[Problem]:
    [latest] = journal.read_last([names])
    if isinstance(latest, VersionNumbered) and latest.definition_id:
        [saved] = journal.read_last([latest.definition_id])
        if isinstance(saved, DefinitionSaved) and name_stream(saved.owner_id, saved.name) != names:
            yield Problem(f"{names}: {latest.definition_id} has another name or owner.")
