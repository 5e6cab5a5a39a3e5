"""Time requests over loopback, with a client light enough not to hide the server's share."""

import http.client
import json
import statistics
import time
from collections.abc import Callable, Mapping

Call = Callable[[], object]


class Connection:
    def __init__(self, url: str, key: str = "") -> None:
        self._connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=120)
        self._headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
        self._last_used = 0.0

    def call(self, path: str, body: object = None, expected: tuple[int, ...] = (200, 201)) -> int:
        if time.monotonic() - self._last_used > 2:
            self._connection.close()  # The server drops idle connections.
        self._connection.request(
            "GET" if body is None else "POST",
            path,
            None if body is None else json.dumps(body).encode(),
            self._headers,
        )
        response = self._connection.getresponse()
        content = response.read()
        self._last_used = time.monotonic()
        if response.status not in expected:
            raise RuntimeError(f"{path} gave {response.status}: {content[:300]!r}")
        return response.status


def median_milliseconds(
    calls: Mapping[str, Call], rounds: int, before: Call | None = None
) -> dict[str, float]:
    """The calls take turns, so a slow moment falls on all alike. `before` runs, untimed, ahead of each."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 10):
        for name, call in calls.items():
            if before:
                before()
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: 1000 * statistics.median(taken[10:]) for name, taken in times.items()}
