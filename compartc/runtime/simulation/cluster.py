"""Sends work to a Dask cluster.

A model travels as its text, values and tables, and each worker builds it in its own cache. Every
task can be computed again from what the scheduler holds, so a lost worker loses nothing.
Dask cannot interrupt a task, so each watches for its own cancellation and stops by itself.
"""

from __future__ import annotations

import pickle
import secrets
import threading
import time
import traceback
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar

from compartc.errors import CompartcError, SimulationError, fault, missing_extra, warn
from compartc.runtime import cache, stopping
from compartc.runtime.engine import progress
from compartc.runtime.engine.options import Options, bad_argument
from compartc.runtime.engine.threads import in_threads
from compartc.runtime.engine.worker import Worker
from compartc.runtime.schemes.base import Scheme
from compartc.runtime.simulation.plan import Run, planned
from compartc.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

    from compartc.runtime.instance import Instance

_T = TypeVar("_T")
_I = TypeVar("_I")

_CONNECT, _POLL, _PATIENCE = 5.0, 1.0, 10.0
_TASKS_PER_THREAD, _JOBS_KEPT = 3, 4
_ENCRYPTED = ("tls://", "wss://")
_CREDENTIALS = (
    "name their files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, "
    "or pass `distributed.Client(address, security=...)`"
)

# On a worker: the functions of the latest jobs, ready to call.
_jobs: OrderedDict[str, Callable[..., object]] = OrderedDict()
_jobs_lock = threading.Lock()


class Portable(Protocol):
    """A `Model`, as far as the runtime knows it: something picklable that has an instance."""

    instance: Instance


@dataclass(frozen=True)
class Cluster:
    """A Dask client, and the `Model` that its workers are to run.

    Closing `running` cancels the unfinished tasks, which a traceback would otherwise keep alive.
    """

    client: Client
    model: Portable
    running: ExitStack

    @property
    def threads(self) -> int:
        """How many tasks the workers can run at once just now, and at least one."""
        with _reaching():
            return max(1, int(sum(self.client.nthreads().values())))

    def map(
        self, prepare: Callable[..., Callable[[_I], _T]], items: Iterable[_I]
    ) -> Iterator[tuple[_I, _T]]:
        """Each item with `prepare(model)(item)`, in order. Only a few results are held at a time.

        `prepare` must be picklable. A worker calls it once.
        """
        return self.running.enter_context(closing(self._results(prepare, items)))

    def _results(
        self, prepare: Callable[..., Callable[[_I], _T]], items: Iterable[_I]
    ) -> Generator[tuple[_I, _T], None, None]:
        name = f"compartc-{secrets.token_hex(8)}"
        pending: deque[tuple[_I, Future[_T]]] = deque()
        with _reaching(), ExitStack() as stack:
            # Unlike scattered data, the result of a task survives the loss of its worker.
            job = self.client.submit(bytes, pickle.dumps((prepare, self.model)), key=f"{name}-job")
            stack.callback(lambda: [future.release() for _, future in [*pending, (None, job)]])
            ahead = _TASKS_PER_THREAD * self.threads
            for n, item in enumerate(items):
                task = partial(_carry_out, name, _release(), item)
                pending.append((item, self.client.submit(task, job, key=(name, n))))
                # Workers may join while the job runs.
                ahead = _TASKS_PER_THREAD * self.threads if n % ahead == ahead - 1 else ahead
                while len(pending) > ahead:
                    yield self._oldest(pending)
            while pending:
                yield self._oldest(pending)

    def _oldest(self, pending: deque[tuple[_I, Future[_T]]]) -> tuple[_I, _T]:
        due: float | None = time.monotonic() + _PATIENCE
        while not pending[0][1].done():
            try:
                pending[0][1].exception(_POLL)
            except TimeoutError:
                if due and time.monotonic() > due and not self.client.nthreads():
                    warn("The cluster has no workers. The run waits until one joins.")
                    due = None
        item, future = pending.popleft()
        return item, future.result()


@contextmanager
def connected(cluster: object, model: Portable) -> Iterator[Cluster | None]:
    """What `cluster=` names: a client, a Dask cluster or a scheduler's address. None is local."""
    if cluster is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("`cluster`", "cluster") from None
    with ExitStack() as stack:
        client = cluster
        if not isinstance(client, Client):
            client = _new_client(cluster)
            stack.callback(client.close)
        elif client.status != "running" or client.asynchronous:
            message = f"the Dask client is {'asynchronous' if client.asynchronous else 'closed'}"
            raise fault("E306", message, remedy="make one with `distributed.Client(address)`")
        yield Cluster(client, model, stack)


def _new_client(cluster: object) -> Client:
    """A client of a Dask cluster, with the cluster's credentials, or of an address."""
    from distributed import Client

    address = getattr(cluster, "scheduler_address", cluster)
    # Given no address, Dask would start a cluster of its own.
    if not (isinstance(address, str) and address.strip()):
        remedy = "give a Dask client, or a scheduler's address such as `tcp://127.0.0.1:8786`"
        raise bad_argument(f"`cluster` is {cluster!r}", remedy)
    address, security = address.strip(), getattr(cluster, "security", None)
    # Dask leaves a client open if it fails to start, and that holds up the end of the process.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, timeout=_CONNECT, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        with suppress(AttributeError):
            client.close()
        message = f"cannot reach a Dask scheduler at `{address}`: {error}"
        remedy = "check the address that `dask scheduler` printed, or leave `cluster` out"
        if address.startswith(_ENCRYPTED):
            remedy = f"check the address, and give certificates that it accepts: {_CREDENTIALS}"
            # This is how Dask says that it has none.
            if isinstance(error, TypeError):
                message = f"the Dask scheduler at `{address}` needs TLS certificates"
                remedy = _CREDENTIALS
        raise fault("E306", message, remedy=remedy) from None
    return client


def share(
    run: Run, cluster: Cluster | None, work: Callable[[Worker, range], _T], chunks: Iterable[range]
) -> Iterator[_T]:
    """`Run.map`, on the cluster if there is one. Then `work` must be picklable."""
    if cluster is None:
        yield from run.map(work, chunks)
        return
    task = run.task
    prepare = partial(_on_paths, task.options, run.scheme, task.dt, work)
    with ExitStack() as stack:
        bar = progress.bar(stack, task.options.paths * task.schedule.steps)
        for chunk, result in cluster.map(prepare, chunks):
            bar.advance(len(chunk) * task.schedule.steps)
            yield result


def _on_paths(
    options: Options,
    scheme: Scheme,
    dt: float,
    work: Callable[[Worker, range], _T],
    model: Portable,
) -> Callable[[range], _T]:
    task = planned(model.instance, options, scheme, dt).task

    def on_chunk(chunk: range) -> _T:
        (result,) = in_threads(partial(scheme.worker, task), work, [chunk], 1, 0)
        return result

    return on_chunk


def _carry_out(name: str, release: str, item: object, job: bytes) -> object:
    """One task, on a worker."""
    if release != _release():
        message = f"a worker has compartc {_release()}, and this machine has {release}"
        raise fault("E306", message, remedy="install the same compartc on every machine")
    with _until_cancelled():
        return _prepared(name, job)(item)


def _prepared(name: str, job: bytes) -> Callable[..., object]:
    with _jobs_lock:
        if name not in _jobs:
            prepare, model = pickle.loads(job)
            _jobs[name] = prepare(model)
            if len(_jobs) > _JOBS_KEPT:
                _jobs.popitem(last=False)
        return _jobs[name]


@contextmanager
def _until_cancelled() -> Iterator[None]:
    """Stop the running task once its client has released it, or has gone."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    try:
        with stopping.when(lambda: task.state == "cancelled"):
            yield
    except stopping.Stopped:
        # The scheduler may want it again by now, as after the loss of another worker.
        raise Reschedule from None


def _release() -> str:
    """The version and a key of all the source, since a sweep runs the analysis on workers too."""
    return f"{__version__} ({cache.fingerprint('.')[:8]})"


@contextmanager
def _reaching() -> Iterator[None]:
    """Turn what Dask raises into errors that say what to do."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except CompartcError:
        raise
    except KeyboardInterrupt as interruption:
        # Inside Dask, a frame may hold the only reference to a task that was just submitted.
        traceback.clear_frames(interruption.__traceback__)
        raise
    except KilledWorker as error:
        remedy = "Give the workers more memory, or save fewer times, and see their logs."
        raise SimulationError(f"workers kept dying on one task: {error}\n{remedy}") from None
    except ImportError as error:
        remedy = "install the same compartc for the scheduler and every worker"
        raise fault("E306", f"the cluster cannot run compartc: {error}", remedy=remedy) from None
    except (OSError, CancelledError, ClosedClientError) as error:
        remedy = "Check that the scheduler is running. The same seed repeats the run."
        cause = error if isinstance(error, OSError) else "its tasks were cancelled"
        raise SimulationError(f"the cluster was lost during the run: {cause}.\n{remedy}") from None
