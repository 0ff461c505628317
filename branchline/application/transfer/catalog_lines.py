"""The records of catalog entries. No secret's value and no signing key is ever read for them."""

from typing import Any

from msgspec.structs import asdict

from branchline.application.transfer import export_format as lines
from branchline.domain.catalog import entries
from branchline.domain.catalog.entries import Entry

SPECS: dict[type, type] = {
    lines.SecretLine: entries.Secret,
    lines.ServiceTemplateLine: entries.ServiceTemplate,
    lines.ToolTemplateLine: entries.ToolTemplate,
    lines.ServiceLine: entries.Service,
    lines.ToolLine: entries.Tool,
    lines.WebhookLine: entries.Webhook,
}
"""In the order of a file, where an entry follows those that it needs."""
_LINES: dict[type, Any] = {spec: line for line, spec in SPECS.items()}


def in_order(found: list[Entry[Any]]) -> list[Entry[Any]]:
    return sorted(found, key=lambda one: (list(_LINES).index(type(one.spec)), one.id))


def entry_line(entry: Entry[Any]) -> lines.EntryLine:
    known = asdict(entry.spec) | {
        "id": entry.id,
        "name": entry.name,
        "description": entry.description,
        "created_at": entry.created_at,
        "updated_at": entry.timestamp,
        "archived": entry.removed,
    }
    kind = _LINES[type(entry.spec)]
    line: lines.EntryLine = kind(**{name: known[name] for name in kind.__struct_fields__})
    return line
