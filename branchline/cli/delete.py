"""`branchline delete`."""

from typing import Any

import click
import msgspec

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import counted, named, print_json, shown, titled
from branchline.client.interface import Client
from branchline.client.values import DeletionPreview
from branchline.domain.errors import Conflict, NotFound
from branchline.domain.history.names import split_name
from branchline.domain.ids import IdKind, kind_among, parse_id

_KINDS = (IdKind.WORKFLOW, IdKind.BRANCH, IdKind.CONVERSATION, IdKind.ENTITY)
_ENTITY = "query($id: ID!) { entity(id: $id) { name mentionCount } }"


@click.command("delete")
@click.argument("thing_id", metavar="ID|NAME")
@click.option("--cascade", is_flag=True, help="Also delete its dependents, such as forks.")
@click.option(
    "--relationship",
    nargs=2,
    metavar="RELATION ENTITY",
    help="Remove only this relationship from the entity ID to another.",
)
@click.option("--dry-run", is_flag=True, help="Only say what would go.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@json_option
@connected
def command(
    connection: Connection,
    thing_id: str,
    cascade: bool,
    relationship: tuple[str, str] | None,
    dry_run: bool,
    yes: bool,
    as_json: bool,
) -> None:
    """Delete a workflow, a branch, a conversation or an entity for good.

    It first says what will go, and asks. An engine, or `branchline purge`, then erases the content
    from the store.
    """
    is_name = split_name(thing_id) is not None
    kind = IdKind.BRANCH if is_name else kind_among(_KINDS, thing_id, "id")
    thing_id = thing_id if is_name else parse_id(kind, thing_id, "id")
    if relationship and kind is not IdKind.ENTITY:
        raise click.UsageError("With --relationship, ID must be an entity's.")
    # An entity's id does not lead to its owner.
    with connection.open_to_delete(None if kind is IdKind.ENTITY else thing_id) as client:
        if kind is IdKind.BRANCH:
            # Once: a name may pass to another branch while the question waits.
            thing_id = (branch := client.branch(thing_id)).id
            if branch.name:
                home = client.workflow(branch.workflow_id)
                click.echo(f"{named(branch)} is in {home.id} {titled(home)}".strip(), err=as_json)
        if relationship:
            lines, report = _preview_relationship(client, thing_id, *relationship)
        else:
            lines, report = _preview(client, kind, thing_id)
        click.echo("\n".join(lines), err=as_json)
        if not dry_run:
            if report.get("dependents") and not cascade:
                advice = "Delete those first, or give --cascade."
                raise Conflict(f"This {kind.noun} has dependents. {advice}", rule="in-use")
            if not (yes or _agrees()):
                raise click.ClickException("Nothing was deleted. With --yes, it does not ask.")
            if relationship:
                client.unrelate_entities(thing_id, *relationship)
            else:
                _delete(client, kind, thing_id, cascade)
    if as_json:
        print_json({"id": thing_id, "deleted": not dry_run, **report})
    elif not dry_run:
        click.echo("Removed." if relationship else f"Deleted {thing_id}.")


def _preview(client: Client, kind: IdKind, thing_id: str) -> tuple[list[str], dict[str, Any]]:
    if kind is not IdKind.ENTITY:
        preview = client.preview_deletion(thing_id)
        return _lines(preview), msgspec.to_builtins(preview)
    entity = _entity(client, thing_id)
    name, mentions = shown(entity["name"], 60), counted(entity["mentionCount"], "mention")
    return [f"This deletes the entity {name}, with its {mentions} and its relationships."], entity


def _preview_relationship(
    client: Client, from_id: str, relation: str, to_id: str
) -> tuple[list[str], dict[str, Any]]:
    source, target = (_entity(client, one)["name"] for one in (from_id, to_id))
    words = " ".join(shown(one, 60) for one in (source, relation, target))
    return [f"This removes '{words}'. Both entities stay."], {"relation": relation, "toId": to_id}


def _entity(client: Client, entity_id: str) -> dict[str, Any]:
    entity: dict[str, Any] | None = client.graphql(_ENTITY, id=entity_id)["entity"]
    if entity is None:
        raise NotFound(f"There is no entity {entity_id} of this user's.", field="id")
    return entity


def _lines(preview: DeletionPreview) -> list[str]:
    parts = [
        *([counted(preview.conversations, "conversation")] if preview.conversations else []),
        *([counted(preview.workflows, "workflow")] if preview.workflows else []),
        *([counted(preview.branches, "branch", "branches")] if preview.branches else []),
        *([counted(preview.events, "event")] if preview.events else []),
    ]
    lines = [f"This deletes {', '.join(parts)}."]
    if preview.conversations:
        lines.append("What memory drew from a conversation goes with it.")
    if preview.dependents:
        lines.append(f"That includes {counted(preview.dependent_count, 'dependent')}:")
        lines += [f"  {one}" for one in preview.dependents]
    if more := preview.dependent_count - len(preview.dependents):
        lines.append(f"  and {more:,} more")
    return lines


def _agrees() -> bool:
    try:
        return click.confirm("Delete for good?", err=True)
    except click.Abort:
        click.echo(err=True)
        return False


def _delete(client: Client, kind: IdKind, thing_id: str, cascade: bool) -> None:
    match kind:
        case IdKind.WORKFLOW:
            client.delete_workflow(thing_id, cascade=cascade)
        case IdKind.BRANCH:
            client.delete_branch(thing_id, cascade=cascade)
        case IdKind.CONVERSATION:
            client.delete_conversation(thing_id, cascade=cascade)
        case _:
            client.delete_entity(thing_id)
