"""Shares the paths of a run among threads, with a progress bar and a prompt stop on Ctrl-C.

Threads are made for each run, so that nothing is left to go wrong across a fork.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from queue import SimpleQueue
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from compartc.runtime import stopping
from compartc.runtime.engine import progress
from compartc.runtime.engine.worker import Worker

_T = TypeVar("_T")

_POLL = 0.1
_CHUNKS_PER_THREAD = 8


def split(items: range, size: int) -> Iterator[range]:
    """Consecutive runs of `size` items. The last may be shorter."""
    return (items[first : first + size] for first in range(0, len(items), size))


def even_chunks(paths: int, width: int, threads: int, most: float = math.inf) -> list[range]:
    """Runs of whole blocks: enough of them that the threads finish together."""
    pieces = threads * _CHUNKS_PER_THREAD if threads > 1 else 1
    return list(split(range(paths), max(1, math.ceil(min(paths / pieces, most) / width)) * width))


def in_threads(
    make_worker: Callable[[NDArray[np.int64]], Worker],
    work: Callable[[Worker, range], _T],
    chunks: Iterable[range],
    threads: int,
    total_steps: int,
) -> Iterator[_T]:
    """The results of `work` on each chunk of paths, in order. Only a few are held at a time.

    Machine code cannot see Ctrl-C, so even one thread's work is done away from the caller's.
    """
    control = np.zeros(1, np.int64)
    workers: list[Worker] = []
    idle: SimpleQueue[Worker] = SimpleQueue()
    pending: deque[Future[_T]] = deque()

    def run(chunk: range) -> _T:
        worker = idle.get()
        try:
            return work(worker, chunk)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(threads, "compartc"))
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        stack.callback(control.fill, 1)
        bar, shown = progress.bar(stack, total_steps), 0

        def oldest() -> _T:
            nonlocal shown
            while True:
                stopping.check()
                finished = wait([pending[0]], _POLL).done
                steps = sum(worker.progress for worker in workers)
                bar.advance(steps - shown)
                shown = steps
                if finished:
                    return pending.popleft().result()

        for chunk in chunks:
            if len(workers) < threads:
                workers.append(make_worker(control))
                idle.put(workers[-1])
            pending.append(pool.submit(run, chunk))
            if len(pending) > 2 * threads:
                yield oldest()
        while pending:
            yield oldest()
