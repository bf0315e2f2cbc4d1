"""Where cells run: here, in joblib's workers, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from calendar_env.support.errors import InputError, require_extra
from calendar_zoo.benchmarks.cells import Cell, Outcome, run_cell

# Takes numbered cells, and yields each number with its outcome as soon as that is ready.
Executor = Callable[[dict[int, Cell]], Iterator[tuple[int, Outcome]]]

CONNECT_SECONDS = 10


def _numbered(number: int, cell: Cell, folder: str | None = None) -> tuple[int, Outcome]:
    if folder is not None:
        os.chdir(folder)  # joblib reuses its workers, and a policy's path may be relative
    return number, run_cell(cell)


@contextmanager
def executor(workers: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is not None:
        with _cluster(scheduler) as run:
            yield run
    elif workers == 1:
        yield lambda cells: (_numbered(*entry) for entry in cells.items())
    else:
        from joblib import Parallel, delayed

        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        here = os.getcwd()  # noqa: PTH109
        yield lambda cells: pool(delayed(_numbered)(*entry, here) for entry in cells.items())


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker, as_completed

    def run(cells: dict[int, Cell]) -> Iterator[tuple[int, Outcome]]:
        # The scheduler hands the cells of a lost worker to the others.
        futures = {client.submit(run_cell, cell, pure=False): key for key, cell in cells.items()}
        for future in as_completed(futures, loop=client.loop):
            number = futures.pop(future)
            try:
                yield number, future.result()
            except KilledWorker:
                yield number, {"failed": "every worker that ran this cell died"}

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address!r}: {error}") from None
    with client:
        yield run
