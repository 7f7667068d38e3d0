"""Work on other processes, through Dask: workers that are started here, or a running cluster."""

import fcntl
import itertools
import logging
import os
import pickle
import signal
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from mrplug.base.errors import Interrupted, MrplugError, blame, import_extra
from mrplug.base.messages import Level
from mrplug.base.settings import Configuration
from mrplug.host.context import Context
from mrplug.host.invocation import run_words
from mrplug.host.standard import StandardOptions

CONNECT_SECONDS = 5
WATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Remote:
    """What a worker needs in order to stand in for a run's own context."""

    command: str
    options: StandardOptions
    settings: Configuration
    level: Level
    folder: str

    @classmethod
    def of(cls, ctx: Context, workers: int | None) -> "Remote":
        # A joined worker runs as many tasks at once as it has threads, so each gets one.
        threads = max(ctx.threads // workers, 1) if workers else 1
        options = StandardOptions(force=ctx.force, failonwarn=ctx.strict, nthreads=threads)
        options = replace(options, device=ctx.device)  # type: ignore[arg-type]
        return cls(ctx.words[0], options, ctx.settings, ctx.level, os.path.abspath(ctx.folder))

    @contextmanager
    def context(self, task: str) -> Iterator[Context]:
        """On a worker: a context that stops when Dask cancels `task`."""
        # Otherwise the first worker of a machine takes most of an accelerator's memory.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        with (
            _until_cancelled(task) as stop,
            Context(
                [self.command], self.options, settings=self.settings, stop=stop, runner=run_words
            ) as ctx,
        ):
            # Names stay as they were typed where they can, since some commands record them.
            ctx.level, ctx.folder = self.level, "" if _is_here(self.folder) else self.folder
            ctx.device_slot, ctx.shows_progress = device_slot(), False
            yield ctx


@cache
def device_slot() -> int:
    """The lowest number that no other worker of this user holds on this machine."""
    folder = os.path.join(tempfile.gettempdir(), f"mrplug-workers-{os.getuid()}")
    with suppress(OSError):
        os.makedirs(folder, mode=0o700, exist_ok=True)
        for slot in itertools.count():
            flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
            held = os.open(os.path.join(folder, str(slot)), flags, 0o600)
            try:
                fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return slot  # the file stays open, and locked, until the process ends
            except BlockingIOError:
                os.close(held)
    return os.getpid()


def _is_here(folder: str) -> bool:
    with suppress(OSError):
        return os.path.samefile(folder, ".")
    return False


@contextmanager
def _until_cancelled(task: str) -> Iterator[threading.Event]:
    """Dask lets a cancelled task run on. It cancels also when the run itself has been killed."""
    worker, stop = import_extra("distributed", "cluster").get_worker(), threading.Event()

    def watch() -> None:
        while not stop.wait(WATCH_SECONDS):
            if getattr(worker.state.tasks.get(task), "state", None) == "cancelled":
                stop.set()

    threading.Thread(target=watch, name="mrplug-watch", daemon=True).start()
    try:
        yield stop
    finally:
        stop.set()


def spread(
    ctx: Context,
    client: Any,
    remote: Remote,
    function: Callable[[Context, Any, Any], Any],
    items: Iterable[Any],
    shared: Any,
) -> Iterator[Any]:
    """The results in order. `shared` travels as a file, which outlives any one worker."""
    name = f"mrplug-{os.urandom(8).hex()}"
    path = os.path.join(ctx.transaction.scratch(os.path.realpath(remote.folder), "-workers"), name)
    with blame(path), open(path, "wb") as file:
        pickle.dump(shared, file, pickle.HIGHEST_PROTOCOL)
    pending: deque[Any] = deque()
    try:
        for number, item in enumerate(items):
            task = f"{name}-{number}"
            pending.append(client.submit(_work, remote, function, path, item, task, key=task))
            while len(pending) > 2 * sum(client.nthreads().values()) + 2:
                yield _result(ctx, pending.popleft())
        while pending:
            yield _result(ctx, pending.popleft())
    finally:
        with suppress(Exception):
            client.cancel(list(pending))
        os.unlink(path)


def _work(remote: Remote, function: Callable[..., Any], path: str, item: Any, task: str) -> Any:
    if not os.path.exists(path):
        raise MrplugError(f"a worker does not see {remote.folder}; share the file system")
    with remote.context(task) as ctx, suppress(Interrupted):
        ctx.level = Level.QUIET
        return function(ctx, _shared(path), item), ctx.warnings


@lru_cache(maxsize=1)
def _shared(path: str) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)


def _result(ctx: Context, future: Any) -> Any:
    while True:
        ctx.check_stop()
        try:
            result, said = future.result(timeout=0.5)
            break
        except TimeoutError:
            continue
        except import_extra("distributed", "cluster").KilledWorker as error:
            raise MrplugError(
                "one task killed several workers in turn; the usual cause is too little memory"
            ) from error
        except Exception as error:
            if future.cancelled():
                raise MrplugError("the scheduler has gone; start a new one") from error
            raise
    for text in said:
        if text not in ctx.warnings:
            ctx.warn(text)
    return result


@contextmanager
def connect(ctx: Context, workers: int | None, address: str | None) -> Iterator[Any]:
    """A Dask client of that many new processes, or of the scheduler at `address`."""
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        noise = logging.INFO if ctx.level is Level.DEBUG else logging.CRITICAL
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(noise)
        try:
            target = address or stack.enter_context(_local_cluster(distributed, workers, noise))
        except RuntimeError as error:
            raise MrplugError(
                f"the workers did not start ({error}); a Python script must start them under "
                'if __name__ == "__main__"'
            ) from error
        try:
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise MrplugError(
                f"cannot reach a Dask scheduler at {address}: {error}; check the address that "
                "'dask scheduler' printed"
            ) from error
        stack.enter_context(closing(client))
        if workers:
            # Ctrl-C reaches every process of the terminal; this one then stops the others.
            client.run(_be_quiet)
        elif not client.nthreads():
            ctx.say(f"the scheduler at {address} has no workers yet; waiting for some")
        yield client


def _be_quiet() -> None:
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster(distributed: Any, workers: int | None, noise: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Dask serves health pages even without a dashboard; this keeps them off the network.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=noise,
    )
