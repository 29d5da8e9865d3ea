"""The processes that jobs run in: this machine's cores, or a Dask cluster."""

import gc
import logging
import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from radios.environment import KEEP_FREED_MEMORY, ONE_BLAS_THREAD
from radios.errors import BadInputError, RunFailedError

_CONNECT_TIMEOUT_S = 10
_IDLE_S = 30  # after which a worker leaves, so that none outlives a parent that was killed
_JOBS_A_WORKER = 2  # one at work and one waiting

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class WorkerLostError(RunFailedError):
    """A task ended the process that ran it, by a crash or by taking all the memory."""


class Pool(ABC):
    """Only a few tasks are handed out at a time, so their number costs no memory."""

    def map(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Generator[tuple[Task, Answer | WorkerLostError], None, None]:
        """Each task with its answer, as they finish. Closing it stops those that are under way."""
        waiting = iter(tasks)
        while suspects := (yield from self._until_a_loss(function, waiting)):
            for task in suspects:  # alone, to tell the one at fault from those that went down with it
                if (yield from self._until_a_loss(function, iter([task]))):
                    yield task, WorkerLostError("its process died: look for a crash, or a lack of memory")

    def _until_a_loss(
        self, function: Callable[[Task], Answer], waiting: Iterator[Task]
    ) -> Generator[tuple[Task, Answer], None, list[Task]]:
        """Returns the tasks that were under way when a worker died."""
        running: dict[Future[Answer], Task] = {}
        lost: list[Task] = []
        try:
            while True:
                room = 0 if lost else max(_JOBS_A_WORKER * self.size - len(running), 0)
                running |= {self._submit(function, task): task for task in islice(waiting, room)}
                if not running:
                    break
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    task = running.pop(future)
                    if self._lost_its_worker(future):
                        lost.append(task)
                    else:
                        yield task, future.result()
        except BaseException:
            self._abandon(running)
            raise
        if lost:
            self._abandon(())
        return lost

    @property
    @abstractmethod
    def size(self) -> int:
        """How many tasks run at once."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _submit(self, function: Callable[[Task], Answer], task: Task) -> Future[Answer]: ...

    @abstractmethod
    def _lost_its_worker(self, future: Future[Any]) -> bool: ...

    @abstractmethod
    def _abandon(self, futures: Iterable[Future[Any]]) -> None: ...


class LocalPool(Pool):
    """Its processes start with the first task. They are its own, so they import a plug-in as it is now."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._executor: Any = None

    @property
    def size(self) -> int:
        import joblib

        if self._workers is None or self._workers < 1:  # as in joblib, -1 is every core and -2 all but one
            self._workers = max(int(joblib.cpu_count()) + (self._workers or -1) + 1, 1)
        return self._workers

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(wait=False)
            self._executor = None

    def _submit(self, function: Callable[[Task], Answer], task: Task) -> Future[Answer]:
        from joblib.externals.loky import ProcessPoolExecutor

        environment = KEEP_FREED_MEMORY | ONE_BLAS_THREAD
        self._executor = self._executor or ProcessPoolExecutor(self.size, timeout=_IDLE_S, env=environment)
        future: Future[Answer] = Future()
        try:
            with _children_deaf_to_ctrl_c():
                future = self._executor.submit(_and_tidy_up, function, task)
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def _lost_its_worker(self, future: Future[Any]) -> bool:
        return isinstance(future.exception(), BrokenExecutor)

    def _abandon(self, futures: Iterable[Future[Any]]) -> None:
        if self._executor:
            # loky trips over a task that it has yet to queue, and it queues them in order.
            last = self._submit(abs, 0)
            while not (last.running() or last.done()):
                time.sleep(0.001)
            self._executor.shutdown(kill_workers=True)
            self._executor = None


class DaskPool(Pool):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise BadInputError("--scheduler needs Dask: install cia-link with its [dask] extra") from None
        self._death = distributed.KilledWorker
        with ExitStack() as exits, _explained(address):
            self._client = exits.enter_context(distributed.Client(address, timeout=_CONNECT_TIMEOUT_S))
            self._client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
            self._client.run(_cap_threads)
            exits.pop_all()
        self._executor = self._client.get_executor(pure=False)

    @property
    def size(self) -> int:
        with _lost_cluster_explained():
            return max(int(sum(self._client.nthreads().values())), 1)  # workers may come and go

    def close(self) -> None:
        before = logging.root.manager.disable
        logging.disable(logging.ERROR)  # a client that has lost its scheduler closes with tracebacks
        try:
            self._client.close()
        finally:
            logging.disable(before)

    def _submit(self, function: Callable[[Task], Answer], task: Task) -> Future[Answer]:
        with _lost_cluster_explained():
            future: Future[Answer] = self._executor.submit(function, task)
        return future

    def _lost_its_worker(self, future: Future[Any]) -> bool:
        with _lost_cluster_explained():
            return isinstance(future.exception(), self._death)

    def _abandon(self, futures: Iterable[Future[Any]]) -> None:
        for future in futures:
            future.cancel()


def _and_tidy_up(function: Callable[[Task], Answer], task: Task) -> Answer:
    """What outlives a task is modules and kernels. To search those for garbage again would cost 3 %."""
    try:
        return function(task)
    finally:
        gc.collect()
        gc.freeze()


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends it to them too, and each would print a traceback. They inherit the blocked signal."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise BadInputError(
            f"{address!r} is not a scheduler's address: give it as tcp://HOST:PORT"
        ) from error
    except OSError as error:
        raise RunFailedError(
            f"no Dask scheduler with a worker at {address} within {_CONNECT_TIMEOUT_S} s: start them first"
        ) from error
    except ImportError as error:
        raise RunFailedError(f"the cluster's workers lack {error.name}: install cia-link on each") from error


@contextmanager
def _lost_cluster_explained() -> Iterator[None]:
    try:
        yield
    except (OSError, CancelledError, RuntimeError) as error:
        raise RunFailedError(
            f"the cluster was lost ({type(error).__name__}): start it, and run the same again"
        ) from error


def _cap_threads() -> None:
    """Permanently: a worker's threads share one BLAS, so a task that ends would lift another's cap."""
    threadpool_limits(1)
