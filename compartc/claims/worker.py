"""The child process: it rebuilds the model, and then answers one task after another."""

from __future__ import annotations

import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import cast

from compartc.claims.core.statement import Context
from compartc.claims.core.verdict import Progress
from compartc.claims.decide import decide
from compartc.claims.lyapunov.suggestions import suggestion
from compartc.claims.parse import all_claims
from compartc.claims.supervisor import DONE, ENDED, PROGRESS, READY, Setup, Task, receive, send
from compartc.compiler import Compilation
from compartc.runtime.instance import Instance


def main() -> None:
    """Serve the parent, which sends a `Setup` and then each `Task`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.set_int_max_str_digits(0)
    # Whatever a library prints must not get among the messages.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[object] = queue.SimpleQueue()

    def listen() -> None:
        receive(sys.stdin.buffer, tasks)
        os._exit(0)

    def reply(kind: int, value: object) -> None:
        send(replies, (kind, value))

    threading.Thread(target=listen, daemon=True).start()
    try:
        _serve(tasks.get, reply)
    except Exception as error:  # Any fault costs one verdict, and the rest go on.
        reply(ENDED, f"the solver failed with {type(error).__name__}: {str(error)[:200]}")
    os._exit(1)


def _serve(take: Callable[[], object], reply: Callable[[int, object], None]) -> None:
    recipe, settings, tables, texts = cast(Setup, take())
    compilation = Compilation(recipe)
    instance = Instance(compilation.program(), settings, tables)
    claims, constants = all_claims(compilation, texts)
    context = Context(compilation, instance, constants)
    reply(READY, None)
    while True:
        task, seconds = cast(Task, take())
        if isinstance(task, int):
            reply(DONE, Progress(decide(context, claims[task], seconds, partial(reply, PROGRESS))))
        else:
            reply(DONE, suggestion(task, compilation, context, seconds))
