"""`branchline demo`."""

from functools import partial
from importlib.resources import files

import click

from branchline.application.execution.handlers import App, workflows_of
from branchline.bootstrap import Services
from branchline.cli.apps import load_app
from branchline.cli.demo import digest, quoter, support_agent
from branchline.cli.demo.example_files import FOLDER
from branchline.cli.serve import serve_with, serving_options
from branchline.client.embedded import EmbeddedClient
from branchline.client.interface import Client
from branchline.client.values import Branch
from branchline.domain.errors import BadInput, quoted
from branchline.settings import load_settings

_TITLE = "Demo: a digest of an article"
_METADATA = {"demo": "digest"}
_QUESTION = "choose-topic"


@click.command("demo")
@serving_options
def command(
    store: str, app: str | None, host: str | None, port: int | None, user: str | None
) -> None:
    """Serve as `serve` does, with an example of an agent, one of a graph, and a chat."""
    settings = load_settings(store=store, host=host, port=port, user=user)
    made_up = load_settings(prices=str(FOLDER / "support_agent" / "prices.json")).prices
    settings = settings.model_copy(update={"prices": made_up | settings.prices})
    serve_with(with_the_examples(app), settings, partial(seed, user_id=settings.user))


def seed(services: Services, user_id: str) -> None:
    """Run the examples, once for each user."""
    client = EmbeddedClient(services, user_id)
    _seed_digest(client)
    if support_agent.is_among(services.execution.programs.loaded):
        support_agent.seed(client)


def _seed_digest(client: Client) -> None:
    """With one answer and, after a jump, with another."""
    if any(one.metadata == _METADATA for one in client.workflows(search=_TITLE)):
        return
    workflow = client.start(
        _TITLE,
        definition=client.save_definition(digest.DEFINITION),
        input=digest.ARTICLE,
        metadata=_METADATA,
    )
    _finish(client, client.branch(workflow), option=0)
    _finish(client, client.jump(workflow, _QUESTION, reason="Try another topic"), option=1)

    agent = client.save_definition((files(__name__) / "quoter.yaml").read_text("utf-8"))
    chat = client.start_conversation("Demo: ask about the article")
    asked = client.add_turn(chat, "USER", "What about water?")
    reply = client.add_turn(chat, "AGENT", definition=agent)
    list(client.stream(reply))
    client.add_alternative(asked, "What about the wind?")
    list(client.stream(client.regenerate(reply)))


def _finish(client: Client, branch: Branch, option: int) -> None:
    client.wait(branch)
    for question in client.position(branch).pending_interactions:
        client.wait(client.respond(branch, question, question.data["options"][option]))


def with_the_examples(spec: str | None) -> App:
    app = load_app(spec)
    for name, function in {**digest.handlers.app.handlers, **quoter.app.handlers}.items():
        if app.handlers.get(name, function) is not function:
            message = f"The demo has a handler named {quoted(name)} too. Use `branchline serve`."
            raise BadInput(message, field="app")
        app.handler(name=name)(function)
    _add_the_agent(app)
    return app


def _add_the_agent(app: App) -> None:
    """Its names are common ones, so it gives way to the user's own."""
    own = support_agent.example.app
    if app.handlers.keys() & own.handlers or workflows_of(app).keys() & workflows_of(own):
        click.echo("Your app shares names with the demo's agent, which is left out.", err=True)
        return
    for name, function in own.handlers.items():
        app.handler(name=name)(function)
    workflows_of(app).update(workflows_of(own))
