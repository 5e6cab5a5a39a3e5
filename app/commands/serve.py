"""Run the server, and look after its database."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.commands.output import say
from app.commands.shared import open_store

if TYPE_CHECKING:
    from app.services.store import Store

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on. Use 0.0.0.0 only behind a TLS proxy.")]
Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]
_SHORT_KEY = 16


@commands.command()
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, max=64, help="How many server processes to run.")] = 1,
) -> None:
    """Migrate the database, then serve the API."""
    with open_store() as store:
        announce_admin_key(store)
    run_server(host, port, workers)


@commands.command()
def migrate() -> None:
    """Bring the database up to this version's schema. Other commands do that too."""
    with open_store():
        say("The database is up to date.")


@commands.command()
def check(
    slug: Annotated[str | None, typer.Argument(metavar="[SCHEME]", help="By default, all.")] = None,
) -> None:
    """Recount the returns and offers, and fail if any stored count disagrees."""
    from app.services.check import check_scheme
    from app.services.schemes import all_schemes, get_scheme

    with open_store() as store:
        checks = [
            check_scheme(store, each) for each in ([get_scheme(store, slug)] if slug else all_schemes(store))
        ]
    for each in checks:
        verdict = "the counts DISAGREE" if each.faults else "the counts agree"
        say(f"{each.scheme}: {each.returns:,} returns, {each.offers:,} offers; {verdict}.", *each.faults)
    if any(each.faults for each in checks):
        raise typer.Exit(1)


def announce_admin_key(store: "Store") -> None:
    from app.services.keys import first_admin_key

    configured = store.settings.admin_key
    if configured and len(configured.get_secret_value()) < _SHORT_KEY:
        say(
            f"Warning: NEXTSQUARE_ADMIN_KEY is under {_SHORT_KEY} characters, so it may be guessed.",
            errors=True,
        )
    if made := first_admin_key(store):
        say("This instance's admin key is shown only this once. Keep it safe:", "", f"    {made.key}", "")


def run_server(host: str, port: int, workers: int) -> None:
    import uvicorn

    uvicorn.run("app.main:create_app", factory=True, host=host, port=port, workers=workers)
