"""Commands for jobs."""

import typer

commands = typer.Typer()
