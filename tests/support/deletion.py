"""Shorthand for deleting things."""

from branchline.domain.ids import IdKind, kind_among
from tests.support.history import ADA


def delete(services, thing, caller=ADA, **options):
    thing_id = getattr(thing, "id", thing)
    kind = kind_among([IdKind.WORKFLOW, IdKind.BRANCH, IdKind.CONVERSATION], thing_id, "id")
    return services.deletion.commands.delete(caller, kind, thing_id, **options)
