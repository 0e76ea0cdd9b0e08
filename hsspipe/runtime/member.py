"""A team's member on a worker. It is one long task, which leaves the thread pool so that it can wait for the others."""

import asyncio
import concurrent.futures
import pickle
import time
from collections.abc import Hashable
from typing import Any, NamedTuple

from distributed import Worker, get_worker, secede
from distributed.protocol import to_serialize
from distributed.worker import thread_state

from hsspipe.arrays import Floats
from hsspipe.runtime import tuning
from hsspipe.runtime.comms import Inbox, Stream, inboxes, listen
from hsspipe.runtime.exchange import Exchange, Snapshot, WorkerTask
from hsspipe.runtime.graph import Key


class RunAborted(Exception):
    """A run lost a member or a connection, and the client must start it again. The argument is the reason.

    A member returns it instead of raising it, so that Dask does not treat the task as failed.
    """


class Membership(NamedTuple):
    """The run that a member belongs to, and its number in the team."""

    run: str  # its id
    member: int
    size: int  # of the team
    snapshot_interval: float  # seconds


class WorkerExchange(Exchange):
    """The exchange of a member on a Dask worker. It sends messages directly to the other workers."""

    def __init__(self, worker: Worker, membership: Membership) -> None:
        super().__init__(worker.state.nthreads, membership.member, membership.size)
        self.worker, self.membership = worker, membership
        self.task = thread_state.key
        self.loop = worker.loop.asyncio_loop  # type: ignore[attr-defined]
        self.inbox = Inbox()
        self.draining = asyncio.run_coroutine_threadsafe(self.inbox.keep_draining(), self.loop)
        self.addresses: list[str] = []
        self.streams: dict[int, Stream] = {}
        self.reported_at = 0.0
        self.saved_at = 0.0
        self.saving: concurrent.futures.Future[Any] | None = None

    def _tell_scheduler(self, request: str, **arguments: Any) -> concurrent.futures.Future[Any]:
        """Send a request about this run to the coordinator, and return a future for the answer."""
        handler = getattr(self.worker.scheduler, f"hsspipe_{request}")
        call = handler(run=self.membership.run, **arguments)
        return asyncio.run_coroutine_threadsafe(call, self.loop)

    def _wait_for(self, future: concurrent.futures.Future[Any]) -> None:
        while not concurrent.futures.wait([future], tuning.ABORT_CHECK_SECONDS).done:
            self._check_streams()

    def check(self) -> None:
        """Raise if Dask has cancelled the task, as it does when the client releases the task or dies."""
        task = self.worker.state.tasks.get(self.task)
        if task is None or task.state == "cancelled" or self.worker.status.name in ("closing", "closed"):
            raise RunAborted("it was cancelled")

    def _lost(self, address: str) -> RunAborted:
        return RunAborted(f"{self.worker.address} lost its connection to {address}")

    def _check_streams(self) -> None:
        """Raise if the task has been cancelled, or if a message that was left to the event loop cannot be sent."""
        self.check()
        for stream in list(self.streams.values()):
            if stream.done.done() and (stream.done.cancelled() or stream.done.exception()):
                raise self._lost(stream.address)

    def join(self) -> None:
        """Wait until all members have started, so that none sends a message before the others have an inbox."""
        joined = self._tell_scheduler("join_run", member=self.member, address=self.worker.address)
        try:
            self._wait_for(joined)
        finally:
            joined.cancel()
        if joined.exception() or joined.result() is None:
            raise RunAborted("it was over before all had joined")
        self.addresses = joined.result()
        self.started = time.monotonic()

    def send(self, to: int, tag: Hashable, message: Any) -> None:
        if to not in self.streams:
            self.streams[to] = Stream(self.worker, self.addresses[to], self.membership.run, self.member, to)
        try:
            self.streams[to].send(tag, message)
        except OSError:
            raise self._lost(self.addresses[to]) from None

    def receive(self, sender: int, tag: Hashable) -> Any:
        try:
            return self.inbox.take(sender, tag, self._check_streams)
        except OSError:
            raise self._lost(self.addresses[sender]) from None

    def report(self, history: list[float], chunks: dict[int, Floats], size: int) -> None:
        """Send the progress and a snapshot to the scheduler when they are due.

        All members read the same clock, so they all save the same iteration.
        """
        if self.member == 0 and self.clock - self.reported_at > tuning.REPORT_SECONDS:
            self._tell_scheduler("note_progress", iteration=len(history) - 1, residual=history[-1])
            self.reported_at = self.clock
        interval = self.membership.snapshot_interval * max(1.0, size / tuning.SNAPSHOT_ENTRIES_PER_INTERVAL)
        if self.clock - self.saved_at >= interval:
            if self.saving is not None:  # On a slow link, copies of x must not pile up.
                self._wait_for(self.saving)
            share = to_serialize(pickle.dumps(Snapshot(history, chunks), pickle.HIGHEST_PROTOCOL))
            self.saving = self._tell_scheduler("save_snapshot", member=self.member, iteration=len(history), share=share)
            self.saved_at = self.clock

    def finish(self) -> None:
        """Wait until all of this member's messages are on their way, because the others may still need them."""
        for stream in self.streams.values():
            stream.end()
        for stream in self.streams.values():
            self._wait_for(stream.done)
        self._check_streams()

    def close(self) -> None:
        """Drop the connections to the other members."""
        for stream in self.streams.values():
            stream.done.cancel()
        self.draining.cancel()
        self.inbox.close()


def run_member(membership: Membership, task: WorkerTask, held: dict[Key, Any]) -> Any:
    """Run ``task`` as a member of a team, on the kept results in ``held``. Return its result or a ``RunAborted``."""
    worker = get_worker()
    secede()
    listen(worker)
    exchange = WorkerExchange(worker, membership)
    inbox_key = membership.run, membership.member
    inboxes[inbox_key] = exchange.inbox
    try:
        exchange.join()
        result = task(exchange, held)
        exchange.finish()
        return result
    except RunAborted as aborted:
        return RunAborted(str(aborted))  # The copy has no traceback, which would keep the vectors in memory.
    finally:
        exchange.close()
        inboxes.pop(inbox_key, None)
