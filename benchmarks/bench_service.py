"""Requests and imports on the NPMS frame, over loopback, on both databases."""

import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from functools import partial

from benchmarks.baselines import bare_server, bulk_load
from benchmarks.latency import Call, Connection, median_milliseconds
from benchmarks.measure import Comparison, median_seconds, show
from benchmarks.national import FRAME, RETURNS, empty_database
from tests.service.support import SchemeApi, Server, running_server

BACKENDS = ("sqlite", "postgresql")
COUNT_READS = ("strata", "next-stratum", "representativeness")
SLOWER_READS = ("estimates?variable=calluna", "representativeness/trend")
WRITES = ("offer", "return")
TARGETS = dict.fromkeys(COUNT_READS, 2) | dict.fromkeys(SLOWER_READS, 20) | dict.fromkeys(WRITES, 5)


def load(server: Server, frame: bytes, returns: bytes | None = None) -> SchemeApi:
    scheme = server.api.scheme()
    scheme.put("/variables/calluna", {"kind": "presence"})
    scheme.upload("/frame", frame, stratum_column="region")
    if returns:
        scheme.upload("/returns", returns, on_error="skip")
    return scheme


def usual_calls(server: Server, scheme: SchemeApi) -> dict[str, Call]:
    """With a stored key, which unlike the configured admin key must be looked up."""
    call = Connection(server.url, scheme.key("coordinator")).call
    units = (unit["id"] for unit in scheme.get("/units", sampled=False, limit=10_000)["units"])

    def post_return() -> None:
        visit = {
            "id": uuid.uuid4().hex,
            "unit": next(units),
            "date": "2024-06-01",
            "values": {"calluna": 1},
        }
        call(f"{scheme.prefix}/returns", [visit])

    reads = {name: partial(call, f"{scheme.prefix}/{name}") for name in (*COUNT_READS, *SLOWER_READS)}
    return {**reads, "offer": partial(call, f"{scheme.prefix}/offers", {}), "return": post_return}


def _beside_bare(
    label: str,
    bare: Call,
    calls: dict[str, Call],
    names: Sequence[str],
    rounds: int,
    before: Call | None = None,
) -> Iterator[Comparison]:
    times = median_milliseconds({"bare": bare, **{name: calls[name] for name in names}}, rounds, before)
    for name in names:
        yield Comparison(
            label.format(name),
            times[name],
            "bare route",
            times["bare"],
            None if before else TARGETS[name],
            "ms",
        )


def _requests(backend: str, server: Server, scheme: SchemeApi) -> Iterator[Comparison]:
    calls, reads = usual_calls(server, scheme), (*COUNT_READS, *SLOWER_READS)
    with bare_server(server.database_url) as url:
        bare = partial(Connection(url).call, f"/{scheme.slug}")
        yield from _beside_bare(f"{backend}: {{}}", bare, calls, reads, 500)
        yield from _beside_bare(f"{backend}: {{}}", bare, calls, WRITES, 300)
        yield from _beside_bare(
            f"{backend}: {{}}, first read after a return", bare, calls, reads, 40, calls["return"]
        )


def run() -> Iterator[Comparison]:
    show_help = partial(
        subprocess.run, [sys.executable, "-m", "app", "--help"], capture_output=True, check=True
    )
    yield Comparison("nextsquare --help", median_seconds(show_help, 9), "budget", 0.4)
    frame = FRAME.read_bytes()
    for backend in BACKENDS:
        with empty_database(backend) as url, running_server(url, "--no-worker") as server:
            yield from _requests(backend, server, load(server, frame, RETURNS.read_bytes()))
            importing, bare = (
                median_seconds(partial(load, server, frame)),
                median_seconds(partial(bulk_load, url, FRAME)),
            )
            yield Comparison(f"{backend}: frame import", importing, "bare bulk load", bare, 4)


if __name__ == "__main__":
    show(run())
