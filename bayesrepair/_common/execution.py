"""Running many small tasks, here or on any executor, with the results in a fixed order."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from itertools import islice
from time import monotonic
from typing import Any, TypeVar

from bayesrepair._common import require
from bayesrepair._common.errors import DataError

Result = TypeVar("Result")

_IN_FLIGHT = 512  # tasks submitted but not yet collected: enough for a cluster, and a bound on memory
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 2.0  # a run shorter than this shows no progress bar


def as_executor(executor: Any) -> Executor | None:
    """Check a user's executor. A Dask client stands for its own."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise DataError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), "
            f"or a Dask client; got {executor!r}."
        )
    return executor


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _most_jobs() -> int:
    useful = 2 * (os.cpu_count() or 1)  # more processes would only use up memory
    return min(useful, 61) if sys.platform == "win32" else useful  # Windows cannot wait for more than 61


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """Yield an executor on a Dask scheduler's workers, or on `jobs` new processes; None for one job."""
    jobs = require.whole("jobs", jobs)
    if scheduler is not None:
        if jobs > 1:
            raise DataError("Give jobs or a scheduler, but not both: the scheduler has its own workers.")
        try:
            from distributed import Client
        except ImportError:
            raise DataError("A scheduler needs Dask. Install it: pip install '.[dask]'.") from None
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise DataError(
                f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. "
                "Check that it runs, and give the address that it printed, in the form tcp://HOST:PORT."
            ) from None
        with client:
            yield as_executor(client)
    elif jobs > 1:
        # Spawned, because a fork would copy the locks of any threads that a sampler has started.
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(min(jobs, _most_jobs()), context, _follow_parent) as pool:
            yield pool
    else:
        yield None


def in_order(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Generator[Result, None, None]:
    """Yield `function(*task)` for each task in turn, so that sums do not depend on who finishes first.

    Closing the iterator cancels the tasks that have not started.
    """
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    waiting = iter(tasks)
    pending: deque[Future[Result]] = deque()
    try:
        while True:
            pending.extend(
                executor.submit(function, *task) for task in islice(waiting, _IN_FLIGHT - len(pending))
            )
            if not pending:
                return
            yield pending.popleft().result()
    except BrokenProcessPool as error:
        raise BrokenProcessPool(
            "A worker process stopped. In a script, start the pool and the study under "
            "`if __name__ == '__main__':`. Otherwise the worker may have run out of memory; "
            "with checkpoint= a new run goes on from where the last one stopped."
        ) from error
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def progress_bar(
    total: int, done: int, show: bool | None, what: str = "Simulated fleets"
) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a count on standard error.

    With `show=None`, the count appears once a run proves long, in a terminal or a notebook.
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    wanted = (console.is_terminal or console.is_jupyter) if show is None else show
    # No refresh thread: a process pool that forks while a thread holds a lock can hang.
    bar = progress.Progress(
        what,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("", total=total, completed=done)
    due = monotonic() + (0 if show else _QUIET_SECONDS)

    def advance(count: int) -> None:
        nonlocal done, due
        done += count
        bar.advance(task, count)
        if not wanted or (monotonic() < due and not (show and done == total)):
            return
        if console.is_terminal:
            bar.start()
            bar.refresh()
            due = monotonic() + 0.2
        else:  # a log or a notebook cannot redraw a bar
            print(f"{what}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            due = monotonic() + 15

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def run_all(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    total: int,
    executor: Executor | None,
    show: bool | None,
    what: str,
) -> list[Result]:
    """Return the results of `in_order` for `total` tasks, and count them on a `progress_bar`."""
    results = []
    with progress_bar(total, 0, show, what) as advance, closing(in_order(function, tasks, executor)) as each:
        for result in each:
            results.append(result)
            advance(1)
    return results
