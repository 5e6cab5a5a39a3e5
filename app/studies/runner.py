"""Run a whole study without a queue."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from app.studies.base import P, Piece, Result, Run, Study

# Set once in each child process, so that a large frame is not sent again with every piece.
_child_work: Callable[[int], Piece]


def run_study(
    study: Study[P], run: Run[P], progress: Callable[[int, int], None] | None = None, processes: int = 1
) -> Result:
    """The same result for any number of processes. `progress` is told (pieces done, pieces in all)."""
    total = study.count_pieces(run)
    report = progress or (lambda done, total: None)
    report(0, total)
    pieces = []
    for piece in _run_pieces(partial(run_piece, study, run), total, min(processes, total)):
        pieces.append(piece)
        report(len(pieces), total)
    return study.summarise(run, pieces)


def run_piece(study: Study[P], run: Run[P], index: int) -> Piece:
    """One BLAS thread: more would fight other workers for the cores, and change the rounding."""
    with threadpool_limits(1):
        return study.run_piece(run, index)


def _run_pieces(work: Callable[[int], Piece], total: int, processes: int) -> Iterator[Piece]:
    if processes <= 1:
        yield from map(work, range(total))
        return
    pool = ProcessPoolExecutor(processes, get_context("spawn"), initializer=_adopt, initargs=(work,))
    try:
        yield from pool.map(_run_adopted, range(total))
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(work: Callable[[int], Piece]) -> None:
    global _child_work
    _child_work = work


def _run_adopted(index: int) -> Piece:
    return _child_work(index)
