"""`branchline copy`."""

import sys

import click

from branchline.application.process.limits import MIB
from branchline.application.upkeep.copying.rounds import SAME_STORE
from branchline.bootstrap import Services
from branchline.cli.progress import StreamReporter
from branchline.cli.verify import verify
from branchline.domain.errors import BadInput, BranchlineError
from branchline.settings import load_settings
from branchline.stores import open_store

_CACHE_BYTES = 32 * MIB


@click.command("copy")
@click.argument("source_url", metavar="FROM")
@click.argument("target_url", metavar="TO")
def command(source_url: str, target_url: str) -> None:
    """Copy a whole store into an empty one of any kind, and verify the copy.

    FROM and TO are stores' URLs. FROM is only read, and what is deleted there is left behind.
    It is safe to interrupt. Running it again adds what is new, until TO is put to use.
    """
    if any(url.lower().startswith("memory://") for url in (source_url, target_url)):
        raise BadInput("A memory:// store ends with its process, so it cannot be FROM or TO.")
    if source_url == target_url:
        raise BadInput(SAME_STORE)
    with (
        _opened("FROM", source_url, create=False) as source,
        _opened("TO", target_url, create=True) as target,
        StreamReporter(sys.stderr) as reporter,
    ):
        source.copying(target, reporter).run()
        try:
            target.catalog.secret_values.check()
        except BadInput as error:
            reporter.note(f"Warning: the secrets are copied still encrypted. {error.message}")
        verified = verify(target, reporter)
    click.echo(f"Copied and verified {verified}.")


def _opened(name: str, url: str, *, create: bool) -> Services:
    """A URL may hold a password, so an error names the argument."""
    settings = load_settings().model_copy(update={"knowledge": None})
    try:
        store = open_store(url, create=create)
    except BranchlineError as error:
        raise click.ClickException(f"{name}: {error.message} [{error.code}]") from None
    return Services(store, cache_bytes=_CACHE_BYTES, settings=settings)
