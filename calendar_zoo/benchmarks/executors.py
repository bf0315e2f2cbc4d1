"""Where cells and other jobs run: here, in joblib's workers, or on a Dask cluster.

Wherever that is, a job that asks for a process of its own gets a fresh one.
"""

import os
import pickle
import queue
import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from calendar_env.support.errors import InputError, require_extra
from calendar_zoo.user_code.faults import describe_fault
from calendar_zoo.user_code.processes import FreshProcess, Outcome, Progress, run_parcel
from calendar_zoo.user_code.shipping import packed


class Job(Protocol):
    @property
    def process(self) -> Hashable | None:
        """Jobs with the same value may share a fresh process. None needs no such process."""

    def run(self) -> Outcome: ...


Jobs = Mapping[int, Job]
Finished = Iterator[tuple[int, Outcome]]  # each job's number and outcome, as soon as it is ready
Executor = Callable[[Jobs], Finished]
CONNECT_SECONDS = 10
MOST_WORKERS = 1024


@contextmanager
def executor(
    workers: int, scheduler: str | None, progress: Progress | None = None
) -> Iterator[Executor]:
    """With one worker, `progress` is called whenever a job calls `tell_progress`."""

    def here(jobs: Jobs) -> Finished:
        plain, batches = _sorted_by_process(jobs, workers)
        if workers == 1:
            yield from ((number, job.run()) for number, job in plain.items())
            for batch in batches:
                yield from _in_fresh_process(batch, progress)
        else:
            yield from _in_workers(workers, plain)
            yield from _side_by_side(workers, batches)

    if scheduler is None:
        yield here
    else:
        with _cluster(scheduler) as run:
            yield run


def _sorted_by_process(jobs: Jobs, workers: int) -> tuple[Jobs, list[Jobs]]:
    """The jobs that need no fresh process, and the others as a batch for each such process."""
    groups: dict[Hashable, list[int]] = {}
    for number, job in jobs.items():
        groups.setdefault(job.process, []).append(number)
    plain = {number: jobs[number] for number in groups.pop(None, [])}
    batches: list[Jobs] = [
        {number: jobs[number] for number in numbers[first::workers]}
        for numbers in groups.values()
        for first in range(min(workers, len(numbers)))
    ]
    return plain, batches


def _parcel(job: Job) -> bytes:
    """The job as bytes, so that a worker which cannot open it still answers."""
    try:
        return packed(job)
    except Exception as error:
        return pickle.dumps(f"it cannot be sent to a worker: {describe_fault(error)}")


def _in_fresh_process(jobs: Jobs, progress: Progress | None = None) -> Finished:
    with FreshProcess(progress) as process:
        for number, job in jobs.items():
            yield number, process.run(_parcel(job))


def _side_by_side(workers: int, batches: list[Jobs]) -> Finished:
    """Each of `workers` threads takes a batch at a time, and waits on its fresh process."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    processes = [FreshProcess() for _ in batches]

    def work(process: FreshProcess, batch: Jobs) -> None:
        with process:
            try:
                for number, job in batch.items():
                    finished.put((number, process.run(_parcel(job))))
            except BaseException as error:
                finished.put(error)

    with ThreadPoolExecutor(workers) as threads:
        threads.map(work, processes, batches)
        try:
            for _ in range(sum(map(len, batches))):
                if isinstance(answer := finished.get(), BaseException):
                    raise answer
                yield answer
        except BaseException:
            for process in processes:
                process.interrupt()
            raise


def _run_marked(number: int, parcel: bytes, marks: Path, folder: Path) -> tuple[int, Outcome]:
    (marks / str(number)).touch()
    os.chdir(folder)  # joblib reuses its workers, and a policy may open files by relative paths
    return number, run_parcel(parcel)


def _in_workers(workers: int, jobs: Jobs) -> Finished:
    """One worker's death stops them all, so the jobs that had begun are then run one by one."""
    from joblib import Parallel, delayed

    waiting = dict(jobs)
    with tempfile.TemporaryDirectory() as name:
        marks, here = Path(name), Path.cwd()
        while waiting:
            pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
            tasks = (
                delayed(_run_marked)(number, _parcel(jobs[number]), marks, here)
                for number in list(waiting)
            )
            try:
                for number, outcome in pool(tasks):
                    del waiting[number]
                    yield number, outcome
            except BrokenExecutor:
                begun = [number for number in waiting if (marks / str(number)).exists()]
                suspects = {number: waiting.pop(number) for number in begun or list(waiting)[:1]}
                yield from _in_fresh_process(suspects)


def _run_in_worker(parcels: dict[int, bytes]) -> dict[int, Outcome]:
    return {number: run_parcel(parcel) for number, parcel in parcels.items()}


def _run_beside_worker(parcels: dict[int, bytes]) -> dict[int, Outcome]:
    with FreshProcess() as process:
        return {number: process.run(parcel) for number, parcel in parcels.items()}


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker, as_completed

    def submit(task: Callable[..., Any], batch: Jobs) -> Any:
        return client.submit(task, {n: _parcel(job) for n, job in batch.items()}, pure=False)

    def run(jobs: Jobs) -> Finished:
        plain, batches = _sorted_by_process(jobs, max(sum(client.nthreads().values()), 1))
        futures = [submit(_run_in_worker, {number: job}) for number, job in plain.items()]
        futures += [submit(_run_beside_worker, batch) for batch in batches]
        # The scheduler hands the jobs of a lost worker to the others, up to a few times. Those that
        # still have no outcome may be what kills workers, so they get a fresh process.
        waiting = dict(jobs)
        for is_last_try in (False, True):
            if is_last_try:
                futures = [submit(_run_beside_worker, {n: job}) for n, job in waiting.items()]
            for future in as_completed(futures, loop=client.loop):
                with suppress(KilledWorker):
                    for number, outcome in future.result().items():
                        del waiting[number]
                        yield number, outcome
        for number in waiting:
            yield number, {"failed": "every worker that ran this cell died"}

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address!r}: {error}") from None
    with client:
        yield run
