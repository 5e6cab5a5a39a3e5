"""Commands for estimates."""

import typer

commands = typer.Typer()
