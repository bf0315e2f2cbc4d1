"""Run jobs in a Python process of their own, where users' code works as it would in a script."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Self

from calendar_env.support.stages import listening, stage
from calendar_zoo.user_code.faults import describe_fault, noted_line, noting_lines
from calendar_zoo.user_code.files import callers_path
from calendar_zoo.user_code.sources import RunFiles

Outcome = dict[str, Any]
Progress = Callable[[int, int], object]

CLOSING_SECONDS = 10  # for an interrupted job to save its checkpoint, before it is killed


def run_parcel(parcel: bytes) -> Outcome:
    """A parcel is a pickled job, which has a method `run`; or the reason why there is none."""
    try:
        job = pickle.loads(parcel)
    except Exception as error:
        job = f"a worker could not load it: {describe_fault(error)}"
    return {"failed": job} if isinstance(job, str) else job.run()


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class FreshProcess:
    """It starts with its first job, and again after a job that ended it.

    Each outcome gets the `sources` of the user's that the process has run.
    """

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress = progress
        self._child: Any = None
        self._interrupted = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def run(self, parcel: bytes) -> Outcome:
        """A job that ends the process is run once more, slowly, to find the line that does it."""
        if (outcome := self._attempt(parcel, None)) is not None:
            return outcome
        self._close()
        with tempfile.TemporaryDirectory() as folder:
            line_file = Path(folder) / "line"
            if (outcome := self._attempt(parcel, line_file)) is not None:
                return outcome
            status, place = self._close(), noted_line(line_file)
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        return {"failed": f"it ended its process with {how}" + (f" ({place})" if place else "")}

    def interrupt(self) -> None:
        """From another thread, as Ctrl-C would. No job is begun after this."""
        self._interrupted = True
        if (child := self._child) is not None:
            child.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)

    def _attempt(self, parcel: bytes, line_file: Path | None) -> Outcome | None:
        """None if the process ended first."""
        if self._interrupted:
            raise KeyboardInterrupt
        if self._child is None:
            code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as p; p.serve()"
            command = [sys.executable, "-c", code, *callers_path()]
            self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        message: Any = parcel, line_file
        while True:
            try:
                _send(self._child.stdin, message)
                kind, content = pickle.load(self._child.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                return None
            if kind == "outcome":
                return dict(content)
            if kind == "error":
                raise content
            if kind == "stage":
                stage(content)
            elif self._progress is not None:
                self._progress(*content)
            message = "go on"

    def _close(self) -> int:
        """Its exit status. A process ends when its input does."""
        child, self._child = self._child, None
        if child is None:
            return 0
        with contextlib.suppress(OSError):
            child.stdin.close()
        try:
            child.wait(CLOSING_SECONDS)
        except subprocess.TimeoutExpired:
            child.kill()
        child.stdout.close()
        return int(child.wait())


class _Caller:
    """The other end of the pipes, as the fresh process sees it."""

    def __init__(self) -> None:
        self._process_id = os.getpid()
        pipes = os.dup(0), os.dup(1)
        self._input, self._output = os.fdopen(pipes[0], "rb"), os.fdopen(pipes[1], "wb")
        # The job's own prints go to standard error, so that they spoil neither a reply nor --json.
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        if hasattr(os, "register_at_fork"):  # a pool that held the pipes would hide this one's end
            os.register_at_fork(after_in_child=lambda: [os.dup2(nothing, pipe) for pipe in pipes])

    def receive(self) -> Any:
        try:
            return pickle.load(self._input)
        except EOFError:  # the caller is done, or was interrupted
            raise KeyboardInterrupt from None

    def ask(self, kind: str, content: Any) -> Any:
        if os.getpid() != self._process_id:  # a forked child has nobody to tell
            return None
        _send(self._output, (kind, content))
        return self.receive()


_caller: _Caller | None = None


def tell_progress(done: int, total: int) -> None:
    """Call the `progress` of the `FreshProcess` that this job runs in."""
    if _caller is not None:
        _caller.ask("progress", (done, total))


def serve() -> None:
    """What a fresh process does."""
    global _caller
    _caller = caller = _Caller()
    del sys.argv[1:]
    sys.dont_write_bytecode = True  # Python's cache misses an edit within the same second
    run_files = RunFiles()

    def reply_to(parcel: bytes, line_file: Path | None) -> tuple[str, Any]:
        try:
            with noting_lines(line_file) if line_file else contextlib.nullcontext():
                outcome = run_parcel(parcel)
        except Exception as error:
            try:
                return "error", pickle.loads(pickle.dumps(error))
            except Exception:  # it cannot be sent whole
                return "error", RuntimeError(describe_fault(error))
        return "outcome", outcome | {"sources": run_files.sources() | outcome.get("sources", {})}

    with (
        contextlib.suppress(KeyboardInterrupt, BrokenPipeError),
        listening(lambda name: caller.ask("stage", name)),
    ):
        request = caller.receive()
        while True:
            request = caller.ask(*reply_to(*request))
