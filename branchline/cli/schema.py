import click


@click.command("schema")
def command() -> None:
    """Print the GraphQL schema."""
    from branchline.schema.api import schema

    click.echo(schema().as_str())
