"""The caller's view of the chains on a cluster."""

from contextlib import suppress
from typing import Any

from streamcv.result import Estimate
from streamcv.run import Progress, Source
from streamcv.state import checkpoint
from streamcv.wire.receiving.listener import Listener


class Tasks(Source):
    """Chains stream to `home` as they run. What a task returns has the last word."""

    def __init__(self, client: Any, futures: list[Any], home: Listener, halt: Any) -> None:
        super().__init__(home.chains)
        self._client, self._pending, self._home, self._halt = client, futures, home, halt

    def advance(self) -> Progress:
        for future in [future for future in self._pending if future.done()]:
            if future.status == "error":
                future.result()
            # If its worker dies before the result is fetched, Dask runs the task again.
            with suppress(TimeoutError):
                data, was_stopped = future.result(timeout=5)
                self._pending.remove(future)
                with self.chains.lock:
                    for chain in checkpoint.decode(data, "a task's result").chains:
                        self._home.intake.settle(chain)
                if was_stopped:
                    self.stop()
        return self._home.advance()._replace(ended=not self._pending, done=False)

    def awaited(self, estimate: Estimate) -> int:
        """Those that have begun or have a thread to begin on, but not those that are queued."""
        ours, threads = {future.key for future in self._pending}, self._client.nthreads()
        self.expected = max(
            sum(chain.n > 0 or chain.status != "silent" for chain in estimate.chains.values()),
            sum(
                min(len(ours & set(keys)), max(threads.get(worker, 0) - len(set(keys) - ours), 0))
                for worker, keys in self._client.processing().items()
            ),
        )
        return super().awaited(estimate)

    def stop(self) -> None:
        if not self.stopped:
            self._halt.set()
            self._home.stop()
        super().stop()

    def close(self) -> None:
        if self._pending:
            self.stop()
