"""Shares the paths of a run among threads, with a progress bar and a prompt stop on Ctrl-C."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from compartc.runtime import stopping
from compartc.runtime.engine import progress
from compartc.runtime.engine.pool import Call, Pool
from compartc.runtime.engine.worker import Saved, Tally, Task, Worker

_T = TypeVar("_T")

_POLL = 0.1
_CHUNKS_PER_THREAD = 8


def split(items: range, size: int) -> Iterator[range]:
    """Consecutive runs of `size` items. The last may be shorter."""
    return (items[first : first + size] for first in range(0, len(items), size))


def even_chunks(paths: int, width: int, threads: int, most: float = math.inf) -> list[range]:
    """Runs of whole blocks: enough of them that the threads finish together."""
    if 0 < paths <= width:
        return [range(paths)]
    pieces = threads * _CHUNKS_PER_THREAD if threads > 1 else 1
    return list(split(range(paths), max(1, math.ceil(min(paths / pieces, most) / width)) * width))


def computed(kind: type[Worker], task: Task, paths: range) -> tuple[Saved, Tally]:
    """Some paths at every saved time."""

    def whole(control: NDArray[np.int64]) -> tuple[Saved, Tally]:
        saved = task.storage(len(paths))
        return saved, kind(task, control).advance(paths.start, len(paths), saved)

    threads = task.options.threads
    chunks = even_chunks(len(paths), task.width, threads)
    if len(chunks) == 1 and (found := task.pace.attempt(whole)):
        return found
    saved = task.storage(len(paths))

    def work(worker: Worker, chunk: range) -> Tally:
        return worker.advance(paths.start + chunk.start, len(chunk), saved, chunk.start)

    def timed(worker: Worker, chunk: range) -> Tally:
        return task.pace.timed(partial(work, worker, chunk))

    each, steps = timed if len(chunks) == 1 else work, task.options.paths * task.schedule.steps
    return saved, sum(in_threads(partial(kind, task), each, chunks, threads, steps), Tally())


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
    pending: deque[Call[_T]] = deque()
    stack = ExitStack()
    bar, shown, is_over = progress.bar(stack, total_steps), 0, False

    def run(chunk: range) -> _T:
        worker = idle.get()
        try:
            if is_over:
                raise stopping.Stopped
            return work(worker, chunk)
        finally:
            idle.put(worker)

    def oldest() -> _T:
        nonlocal shown
        while True:
            stopping.check()
            finished = pending[0].wait(_POLL)
            steps = sum([worker.progress for worker in workers])
            bar.advance(steps - shown)
            shown = steps
            if finished:
                return pending.popleft().result()

    pool = Pool.borrow()
    try:
        for chunk in chunks:
            if len(workers) < threads:
                workers.append(make_worker(control))
                idle.put(workers[-1])
            pending.append(pool.submit(partial(run, chunk), len(workers)))
            if len(pending) > 2 * threads:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        control[0], is_over = 1, True
        try:
            stack.close()
            for call in pending:
                while not call.wait(_POLL):
                    pass
        finally:
            pool.give_back()
