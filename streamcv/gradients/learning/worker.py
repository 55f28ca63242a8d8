"""A process that does slow jobs, chiefly learners', so that they hold no interpreter's lock here.

It is a fresh Python that imports only streamcv. So unlike `multiprocessing`, it needs no
`__main__` guard and works in a notebook or a Dask task. It ends when its input closes, which
happens however its parent ends.
"""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import IO, Any, TypeVar

from streamcv.gradients.learning.learner import Interrupted, run_here
from streamcv.gradients.learning.schedule import Job, Outcome

Result = TypeVar("Result")

# The jobs' matrices are small, and more threads would take the sampler's cores.
_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "VECLIB_MAXIMUM", "BLIS")
# A worker that ends so often in a row cannot run here.
_MOST_LOSSES = 3
# The most that Linux allows by default.
_PIPE_BYTES = 2**20
_PROGRAM = """import os, sys
if hasattr(os, "nice"): os.nice(int(sys.argv[1]))
sys.path[:] = sys.argv[3:]
from streamcv.gradients.learning.worker import serve
serve(sys.argv[2])"""


class Unavailable(Interrupted):
    """The process could not be started, or has ended."""


class Worker:
    """Shared by a process's learners, which take turns. It runs while any has `joined` it."""

    def __init__(
        self,
        niceness: int,
        growth: float = 1,
        for_refits: "Worker | None" = None,
        module: str = "streamcv.gradients.learning.fitting",
    ) -> None:
        self._niceness, self._module, self._users = niceness, module, 0
        self.for_refits = for_refits
        """Another, which takes over the refits where they are slow."""
        self.growth = growth
        """By which the rows must have grown for a refit to be worth this worker's time."""
        self._process: subprocess.Popen[bytes] | None = None
        self._owner: object = None
        self._lock, self._turn = threading.RLock(), threading.Lock()

    def join(self) -> None:
        with self._lock, suppress(Unavailable):
            self._users += 1
            # Now, so that it has loaded SciPy by the time that there is a job.
            self._started()

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self.end()

    def run(self, job: Callable[..., Result], owner: "Client", *arguments: object) -> Result:
        """It is given up if the owner has cancelled it by its turn, or if `cancel` is called."""
        with self._turn:
            with self._lock:
                if owner.cancelled or owner.closed:
                    raise Interrupted
                process, self._owner = self._started(), owner
            try:
                assert process.stdin and process.stdout
                # One at a time, since a pickler keeps every copy that it makes.
                for message in ((job, len(arguments)), *arguments):
                    _send(message, process.stdin)
                outcome = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
                self.end()
                raise Unavailable from error
            finally:
                self._owner = None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def cancel(self, owner: object) -> None:
        with self._lock:
            if self._owner is owner and self._process:
                self._process.kill()

    def end(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass

    def disown(self) -> None:
        """In a forked child, whose copy of the pipe would keep the parent's worker alive."""
        if process := self._process:
            with open(os.devnull, "r+b") as nothing:
                for pipe in filter(None, (process.stdin, process.stdout)):
                    with suppress(ValueError):
                        os.dup2(nothing.fileno(), pipe.fileno(), inheritable=False)
            process.returncode = 0
        self.__init__(self._niceness, self.growth, self.for_refits, self._module)  # type: ignore[misc]
        # Closing the pipes would wait for a lock that a thread of the parent may have held.
        _disowned.append(process)

    def _started(self) -> "subprocess.Popen[bytes]":
        if self._process is None:
            if getattr(sys, "frozen", False) or not sys.executable:
                raise Unavailable
            threads = {f"{name}_{'NUM_' * ('_' not in name)}THREADS": "1" for name in _ONE_THREAD}
            # In a group of its own, so that Ctrl-C at the terminal does not reach it.
            apart: dict[str, Any] = {"process_group": 0}
            if flags := getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0):
                apart = {"creationflags": flags}
            try:
                self._process = subprocess.Popen(
                    [
                        sys.executable,
                        "-P",
                        "-c",
                        _PROGRAM,
                        str(self._niceness),
                        self._module,
                        *map(str, sys.path),
                    ],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | threads,
                    **apart,
                )
            except OSError as error:
                raise Unavailable from error
            for pipe in filter(None, (self._process.stdin, self._process.stdout)):
                _widen(pipe)
        return self._process


class Client:
    """One user of a worker. Where none can run, the calling thread does the jobs."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._losses = worker, 0
        self.joined = self.cancelled = self.closed = False
        self.job: Job | None = None
        """The one that the worker has."""

    @property
    def has_worker(self) -> bool:
        return self._losses < _MOST_LOSSES

    def use(self, wanted: bool) -> None:
        if wanted != self.joined:
            self.joined = wanted
            (self._worker.join if wanted else self._worker.leave)()

    def run(self, job: Job) -> Outcome:
        self.cancelled = False
        self.job = job if self.has_worker else None
        try:
            return self.call(partial(run_here, job))
        finally:
            self.job = None

    def call(self, work: Callable[..., Result], *arguments: object) -> Result:
        """Anything that pickles."""
        if not self.has_worker:
            return work(*arguments)
        try:
            result, self._losses = self._worker.run(work, self, *arguments), 0
        except Unavailable:
            self._losses += not self.cancelled
            raise
        return result

    def cancel(self, *, for_good: bool = False) -> None:
        self.closed |= for_good
        self.cancelled = True
        self._worker.cancel(self)


# At niceness 10, Linux gives it a tenth of a core that the sampler wants, and all of a free one.
# Refits at a growth g cost g / (g − 1) times the last of them, and the gain lags by about g.
BESIDE_SAMPLER = Worker(10, growth=1.5)
_FOR_MONITORS_REFITS = Worker(10, growth=1.15)
BESIDE_MONITOR = Worker(0, growth=1.15, for_refits=_FOR_MONITORS_REFITS)
# What this one leaves undone falls to the sampler, so giving way would save the sampler nothing.
FOR_FOLDING = Worker(0, module="streamcv.state")
_disowned: list[object] = []
for _worker in (BESIDE_SAMPLER, BESIDE_MONITOR, _FOR_MONITORS_REFITS, FOR_FOLDING):
    atexit.register(_worker.end)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_worker.disown)


def serve(module: str) -> None:
    """The worker's own program. It loads the module that its jobs need before the first comes."""
    replies, jobs = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Callable[[], object]]()
    os.dup2(2, 1)

    def read() -> None:
        # On a thread, so that the parent's end is noticed in the middle of a job.
        with suppress(Exception):
            while True:
                jobs.put(_received(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    import_module(module)

    while True:
        try:
            reply = jobs.get()()
        except Exception as error:
            reply = error
        _send(reply, replies)


def _widen(pipe: IO[bytes]) -> None:
    """Each pipeful takes the interpreter's lock from the sampler. Only Linux can widen a pipe."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _received(pipe: IO[bytes]) -> Callable[[], object]:
    job, count = pickle.load(pipe)
    return partial(job, *(pickle.load(pipe) for _ in range(count)))
