"""Running a sweep's chunks here, on local workers that die with us, or on any executor."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from multiprocessing.connection import Connection
from types import FrameType

from rgblocks.api.shipping import packed, work
from rgblocks.errors import RgblocksError, SimulationError
from rgblocks.simulation.sweep import Chunk, Job

_CHUNKS_IN_FLIGHT = 64

Handler = Callable[[int, FrameType | None], object]


def run_chunks(
    job: Job, indices: list[int], executor: futures.Executor | None, workers: int | None
) -> Generator[tuple[int, Chunk], None, None]:
    """Each chunk as it finishes."""
    # loky, unlike multiprocessing, does not run the user's script again in each worker.
    import loky

    count = min(workers or loky.cpu_count(), len(indices))
    if executor is None and count <= 1:
        yield from ((index, job.run_chunk(index)) for index in indices)
        return
    waiting, running = iter(indices), dict[futures.Future[Chunk], int]()
    with contextlib.ExitStack() as stack:
        parcel = stack.enter_context(packed(job, may_be_remote=executor is not None))
        try:
            pool = executor or stack.enter_context(_local_pool(count))
            while True:
                for index in itertools.islice(waiting, _CHUNKS_IN_FLIGHT - len(running)):
                    running[pool.submit(work, parcel, index)] = index
                if not running:
                    return
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield running.pop(future), future.result()
        except (RgblocksError, MemoryError):
            raise
        except Exception as error:
            raise _failure(error) from error
        finally:
            # Our own pool is killed instead: it cannot fail a future that has been cancelled.
            for future in running if executor is not None else ():
                future.cancel()


def _failure(error: Exception) -> SimulationError:
    kind = type(error).__name__
    died = isinstance(error, futures.BrokenExecutor) or kind == "KilledWorker"
    what = f"died ({kind})" if died else f"failed ({kind}: {error})"
    return SimulationError(
        f"A worker of the sweep {what}. With out= (--out) its finished runs are kept: start it"
        " again to resume, with workers=1 to see the cause."
    )


@contextlib.contextmanager
def _local_pool(count: int) -> Iterator[futures.Executor]:
    import loky

    lifeline, held_here = multiprocessing.Pipe(duplex=False)
    with lifeline, held_here, _handling(signal.SIGTERM, signal.SIG_DFL, _exit):
        pool = loky.ProcessPoolExecutor(count, initializer=_follow, initargs=(lifeline,))
        try:
            with _interrupts_held():
                pool.submit(int)  # starts the workers
            yield pool
        finally:
            with _interrupts_held():
                pool.shutdown(kill_workers=True)


def _follow(lifeline: Connection) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, however it ends."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Signals take effect afterwards. Workers inherit the mask, which covers their start-up."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the mask
    caught: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        caught.append(number)

    with (
        _handling(signal.SIGINT, signal.default_int_handler, note),
        _handling(signal.SIGTERM, _exit, note),
    ):
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    for number in caught:
        signal.raise_signal(number)


def _exit(number: int, _: FrameType | None) -> None:
    """Unlike a plain SIGTERM, this shuts the pool down and leaves no semaphores behind."""
    sys.exit(128 + number)


@contextlib.contextmanager
def _handling(number: int, usual: Handler | signal.Handlers, handler: Handler) -> Iterator[None]:
    """Use `handler` for a while, unless the program has one of its own."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(number) != usual
    ):
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)
