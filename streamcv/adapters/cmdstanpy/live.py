"""cmdstanpy, by following the files of a run that it starts."""

import atexit
import glob
import inspect
import logging
import secrets
import shutil
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import datetime
from pathlib import Path
from typing import Any

from streamcv.adapters.base import Adapter
from streamcv.adapters.cmdstanpy import stop as cmdstan_stop
from streamcv.adapters.cmdstanpy.pairs import FORMAT
from streamcv.extras import require
from streamcv.files.follower import Follower
from streamcv.files.reading import Reading
from streamcv.gradients.learning.worker import BESIDE_SAMPLER
from streamcv.run import Chains, Source
from streamcv.state import failure_of

# A convention: how long the files go unread, against the cost of asking.
_POLL_SECONDS = 0.1
# cmdstanpy's own default.
_DEFAULT_CHAINS = 4


class Monitor(Adapter):
    """Call `monitor.sample(model, data)` in place of `model.sample(data)`.

    Parameters
    ----------
    address, options
        Those of every `Monitor`.

    Examples
    --------
    In a clone, with the program that `.ci/stan` compiles:

    >>> from cmdstanpy import CmdStanModel
    >>> model = CmdStanModel(exe_file="build/stan/types")
    >>> with Monitor(select="level") as monitor:
    ...     fit = monitor.sample(model, {"fault": 0}, chains=1, seed=1, show_progress=False)
    >>> monitor.get().mean.round()
    array([100.])
    """

    _never_called = "No run gave any draws, so there is nothing to estimate."

    def __init__(self, address: str | None = None, **options: Any) -> None:
        require("cmdstanpy", "cmdstanpy")
        require("psutil", "cmdstanpy")
        self._mark = ""
        super().__init__(address, **options)

    @property
    def should_stop(self) -> bool:
        """Whether the run was stopped, by `until` or by a monitor."""
        return self._stopped

    def sample(self, model: Any, data: Any = None, **options: Any) -> Any:
        """Sample until the end or a stop.

        Parameters
        ----------
        model
            A `CmdStanModel`.
        data, options
            Those of `model.sample`.

        Returns
        -------
        The `CmdStanMCMC`. After a stop, its chains are cut to one length.
        """
        if self._mark:
            raise ValueError("this Monitor has already sampled; use a new one for each run")
        folder, options = self._prepared(model, options)
        pattern = Path(glob.escape(str(folder))) / f"*{glob.escape(self._mark)}*.csv"
        self._follower.search_in([pattern])
        self._follower.expected = max(
            self._follower.expected, options.get("chains") or _DEFAULT_CHAINS
        )
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(model.sample, data, **options)
            try:
                while not (run.done() or self._stopped):
                    self._follow()
                    wait([run], _POLL_SECONDS)
            finally:
                self._end(run)
        self._read_the_rest(None if self._stopped else failure_of(run.exception()))
        if self._stopped and run.exception():
            paths = sorted(map(Path, glob.glob(str(pattern))))
            return cmdstan_stop.fit_so_far(paths, folder / f"stopped-{self._mark}") or run.result()
        return run.result()

    def _new_source(self, chains: Chains, expected: int) -> Source:
        reading = Reading(chains, self._select, self._order, label=self._label, formats=(FORMAT,))
        self._follower, self._stopped = Follower([], [], reading, once=False), False
        self._follower.expected = expected
        # With every core sampling, this worker hardly runs. Waiting for it would put off a stop.
        self._follower.worker, self._follower.lossless = BESIDE_SAMPLER, False
        return self._follower

    def _prepared(self, model: Any, options: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
        """A mark in the names tells this run's files and processes from any others."""
        if options.get("output_dir") is None:
            options["output_dir"] = tempfile.mkdtemp(prefix="streamcv-")
            atexit.register(shutil.rmtree, options["output_dir"], ignore_errors=True)
        stamp = datetime.now().strftime(options.get("time_fmt", "%Y%m%d%H%M%S"))
        self._mark = f"{stamp}-{secrets.token_hex(3)}x"
        options["time_fmt"] = self._mark.replace("%", "%%")
        if self._order != "0" and not options.get("fixed_param"):
            # Its name before cmdstanpy 2.
            known = inspect.signature(model.sample).parameters
            options[
                "save_diagnostics" if "save_diagnostics" in known else "save_latent_dynamics"
            ] = True
        return Path(options["output_dir"]).expanduser().resolve(), options

    def _follow(self) -> None:
        try:
            self._stopped = not self._follower.failed and self._loop.should_stop()
        except Exception as error:
            self._follower.fail(error)

    def _end(self, run: "Future[Any]") -> None:
        logger = logging.getLogger("cmdstanpy")

        def quiet(record: logging.LogRecord) -> bool:
            return "error: code" not in str(record.msg)

        logger.addFilter(quiet)
        try:
            # A chain that was waiting for a core starts when another ends.
            while not run.done():
                cmdstan_stop.end_processes(self._mark)
                wait([run], _POLL_SECONDS)
        finally:
            logger.removeFilter(quiet)

    def _read_the_rest(self, failure: str | None) -> None:
        try:
            if not self._follower.failed:
                self._follower.drain(failure)
        except Exception as error:
            self._follower.fail(error)
