"""What the benchmarks share. Each `bench_*.py` has a `run()` that yields comparisons."""

import os
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

REFERENCE_DATA = Path(
    os.environ.get("NEXTSQUARE_REFERENCE_DATA", Path(__file__).parent.parent.parent / "shared" / "data")
)


@dataclass(frozen=True)
class Comparison:
    """A measurement beside its peer, baseline or budget. The target is measured / baseline <= `at_most`."""

    name: str
    measured: float
    baseline_name: str
    baseline: float
    at_most: float | None = 1.0
    unit: str = "s"

    def __str__(self) -> str:
        ratio = self.measured / self.baseline
        verdict = "    " if self.at_most is None else "ok  " if ratio <= self.at_most else "MISS"
        target = "" if self.at_most is None else f" (target at most {_ratio(self.at_most)})"
        return (
            f"{verdict} {self.name}: {self.measured:.4g} {self.unit}; "
            f"{self.baseline_name}: {self.baseline:.4g} {self.unit}; ratio {_ratio(ratio)}{target}"
        )


def _ratio(value: float) -> str:
    return f"1/{1 / value:.3g}" if 0 < value < 0.5 else f"{value:.3g}"


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median wall time, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def show(comparisons: Iterable[Comparison]) -> None:
    for comparison in comparisons:
        print(comparison, flush=True)
