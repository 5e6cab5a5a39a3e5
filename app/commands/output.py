"""Tables, messages and progress bars for the terminal. Names from users' files are never read as markup."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from numbers import Number
from typing import TYPE_CHECKING, Any

from app.errors import NextsquareError, Problem

if TYPE_CHECKING:
    from pydantic import BaseModel
    from rich.console import Console

_PROBLEMS_SHOWN = 20
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def console(*, errors: bool = False) -> "Console":
    from rich.console import Console

    # A pipe has no width, and squeezing a table into 80 columns would cut its figures short.
    width = None if (sys.stderr if errors else sys.stdout).isatty() else 200
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, width=width)


def say(*lines: str, errors: bool = False) -> None:
    for line in lines:
        print(_CONTROLS.sub("?", line), file=sys.stderr if errors else sys.stdout, flush=True)


def print_json(result: "BaseModel") -> None:
    print(result.model_dump_json(indent=2, by_alias=True))


def print_rows(headings: Sequence[str], rows: Iterable[Sequence[object]], *, errors: bool = False) -> None:
    from rich import box
    from rich.table import Table

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, heading in enumerate(headings):
        numeric = any(isinstance(row[place], Number) and not isinstance(row[place], bool) for row in rows)
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    console(errors=errors).print("", table, "")


def print_table(items: Iterable[Any], columns: Mapping[str, str], *, errors: bool = False) -> None:
    """`columns` maps each item's attribute to its heading."""
    print_rows(
        list(columns.values()), ([getattr(item, name) for name in columns] for item in items), errors=errors
    )


def fixed(value: float | None, places: int) -> Decimal | None:
    """A number that keeps its trailing zeros, so that a column's points line up."""
    return None if value is None else Decimal(f"{value:.{places}f}") + 0


def cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    return f"{value:,}" if isinstance(value, int) else _CONTROLS.sub("?", str(value))


def print_problems(problems: Sequence[Problem], count: int, *, errors: bool = False) -> None:
    columns = {"row": "Row", "column": "Column", "value": "Value", "message": "Problem"}
    print_table(problems[:_PROBLEMS_SHOWN], columns, errors=errors)
    if count > _PROBLEMS_SHOWN:
        say(f"...and {count - _PROBLEMS_SHOWN:,} more.", errors=errors)


def print_error(error: NextsquareError) -> None:
    if "--json" in sys.argv:
        from pydantic_core import to_json

        document = {"title": error.title, "status": error.status, "detail": error.detail, **error.extras}
        print(to_json(document, indent=2).decode())
    # Messages name options as the API spells them.
    say(f"Error: {re.sub(r'(on_error|mode)=', _as_flag, error.detail)}", errors=True)
    problems = error.extras.get("problems", [])
    if any(problem.row for problem in problems):
        print_problems(problems, error.extras.get("problem_count", len(problems)), errors=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Call the result with a stage's name and the share of it that is done; at 0 the bar pulses."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console(errors=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done: bar.update(
            task, description=stage, completed=done, total=1 if done else None
        )


def _as_flag(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')} "
