"""Messages between the members of a team. They use the workers' own comms, so Dask's addresses and TLS apply.

A member opens one connection to each other member that it writes to. An iteration sends thousands of short messages,
and passing each through the event loops of two workers would cost several times as much as sending it. So a member's
own thread reads and writes a socket. That is the socket of the comm itself if it is plain TCP. For any other comm it is
one of a pair, whose other end the event loop joins to the comm.
"""

import asyncio
import pickle
import socket
import struct
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

from distributed import Status, Worker
from distributed.comm import Comm, connect
from distributed.comm.tcp import TCP

from hsspipe.runtime import tuning

_OPERATION = "hsspipe_stream"
_LENGTH = struct.Struct("<Q")  # It precedes each message.
_READY = b"!"

_bridges: set[asyncio.Task[None]] = set()  # The event loop itself would not keep them alive.


async def _bridge(comm: Comm, end: socket.socket) -> None:
    """Pass bytes between a comm and a socket, until either of them is closed."""
    loop = asyncio.get_running_loop()

    async def outward() -> None:
        while data := await loop.sock_recv(end, tuning.BRIDGED_BYTES):
            await comm.write(data)
        await comm.close()

    async def inward() -> None:
        while True:
            await loop.sock_sendall(end, await comm.read())

    directions = [asyncio.ensure_future(outward()), asyncio.ensure_future(inward())]
    try:
        await asyncio.wait(directions, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for direction in directions:
            direction.cancel()
        comm.abort()
        await asyncio.gather(*directions, return_exceptions=True)
        end.close()


async def _take_over(comm: Comm) -> tuple[socket.socket, asyncio.Task[None] | None]:
    """Return a socket that stands for a comm from now on, and the task that joins the two if there has to be one."""
    if type(comm) is TCP and comm.stream is not None:
        stream = comm.stream
        if stream.writing():
            await stream.write(b"")
        own = stream.socket.dup()
        comm.abort()
        return own, None

    own, end = socket.socketpair()
    own.setblocking(False)
    end.setblocking(False)
    bridge = asyncio.create_task(_bridge(comm, end))
    _bridges.add(bridge)
    bridge.add_done_callback(_bridges.discard)
    return own, bridge


class _Reader:
    """The connection from one other member."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.lock = threading.Lock()  # It is held while either thread uses the connection.
        self.buffer = bytearray()
        self.early: dict[Hashable, Any] = {}  # the messages that came before they were wanted, by tag

    def _read(self, size: int, check: Callable[[], None]) -> bytearray:
        while len(self.buffer) < size:
            try:
                data = self.connection.recv(tuning.READ_BYTES)
            except TimeoutError as error:
                if error.errno:  # It is the connection that has timed out, and not just this wait.
                    raise
                check()
                continue
            if not data:
                raise ConnectionError
            self.buffer += data
        wanted = self.buffer[:size]
        del self.buffer[:size]
        return wanted

    def take(self, tag: Hashable, check: Callable[[], None]) -> Any:
        with self.lock:
            while tag not in self.early:
                (length,) = _LENGTH.unpack(self._read(_LENGTH.size, check))
                found, message = pickle.loads(self._read(length, check))
                self.early[found] = message
        return self.early.pop(tag)

    def drain(self) -> None:
        """Move what has arrived into the buffer, unless the member is reading. The member also finds any failure."""
        if not self.lock.acquire(blocking=False):
            return
        try:
            self.connection.setblocking(False)
            with suppress(OSError):
                while data := self.connection.recv(tuning.READ_BYTES):
                    self.buffer += data
            self.connection.settimeout(tuning.ABORT_CHECK_SECONDS)
        except OSError:  # The member has closed it.
            pass
        finally:
            self.lock.release()

    def close(self) -> None:
        with self.lock:
            self.connection.close()


class Inbox:
    """The connections from other members to a member. The event loop adds them, and the member's thread reads them."""

    def __init__(self) -> None:
        self.readers: dict[int, _Reader] = {}
        self.arrival = threading.Condition()
        self.is_closed = False

    def add(self, sender: int, connection: socket.socket) -> None:
        with self.arrival:
            if self.is_closed:
                connection.close()
                return
            connection.settimeout(tuning.ABORT_CHECK_SECONDS)
            self.readers[sender] = _Reader(connection)
            self.arrival.notify()

    def take(self, sender: int, tag: Hashable, check: Callable[[], None]) -> Any:
        """Wait for a message and return it, or raise ``OSError`` if its connection fails.

        ``check`` must raise if the message will never come for another reason.
        """
        with self.arrival:
            while sender not in self.readers:
                check()
                self.arrival.wait(tuning.ABORT_CHECK_SECONDS)
        return self.readers[sender].take(tag, check)

    async def keep_draining(self) -> None:
        """Read while the member is busy, as Dask has Linux drop a connection that stays full for 30 s."""
        while True:
            await asyncio.sleep(tuning.DRAIN_SECONDS)
            for reader in self.readers.values():
                reader.drain()

    def close(self) -> None:
        with self.arrival:
            self.is_closed = True
            for reader in self.readers.values():
                reader.close()


inboxes: dict[tuple[str, int], Inbox] = {}  # by run and member


async def _accept(comm: Comm, run: str, sender: int, to: int) -> Status:
    """Give a new connection to its inbox. One for a run that is over is closed."""
    connection, bridge = await _take_over(comm)
    with suppress(OSError):  # The member finds that out as it reads.
        connection.send(_READY)
    inbox = inboxes.get((run, to))
    if inbox is None:
        connection.close()
    else:
        inbox.add(sender, connection)
    if bridge is not None:
        await bridge
    return Status.dont_reply


def listen(worker: Worker) -> None:
    """Let a worker accept streams from other members."""
    worker.handlers.setdefault(_OPERATION, _accept)


class Stream:
    """A connection to one other member. Sending never waits: the event loop writes what the socket cannot take yet."""

    def __init__(self, worker: Worker, address: str, run: str, sender: int, to: int) -> None:
        self.worker, self.address = worker, address
        self.loop = worker.loop.asyncio_loop  # type: ignore[attr-defined]
        self.connection: socket.socket | None = None
        self.backlog: asyncio.Queue[memoryview | None] = asyncio.Queue()
        self.queued = self.written = 0  # The sender's thread counts the first, and the event loop the second.
        opening = {"op": _OPERATION, "run": run, "sender": sender, "to": to}
        self.done = asyncio.run_coroutine_threadsafe(self._write(opening), self.loop)

    def send(self, tag: Hashable, message: Any) -> None:
        """Send a message, or raise ``OSError`` if the connection has failed."""
        content = pickle.dumps((tag, message), pickle.HIGHEST_PROTOCOL)
        unsent = memoryview(_LENGTH.pack(len(content)) + content)
        if self.connection is not None and self.queued == self.written:
            with suppress(BlockingIOError):
                unsent = unsent[self.connection.send(unsent) :]
        if unsent:
            self.queued += 1
            self.loop.call_soon_threadsafe(self.backlog.put_nowait, unsent)

    def end(self) -> None:
        """Mark the end of the stream. The future ``done`` finishes when all messages are on their way."""
        self.loop.call_soon_threadsafe(self.backlog.put_nowait, None)

    async def _write(self, opening: dict[str, Any]) -> None:
        """Connect, write the ``opening``, and then write the backlog until the stream ends."""
        # The worker's pool of connections is not used, because members could exhaust it and then wait for more.
        comm = await connect(self.address, **self.worker.connection_args)
        try:
            await comm.write(opening)
            connection, _ = await _take_over(comm)
        except BaseException:
            comm.abort()
            raise
        with connection:
            if await self.loop.sock_recv(connection, 1) != _READY:  # Until then, the comm at the other end would read.
                raise ConnectionError
            self.connection = connection
            while (unsent := await self.backlog.get()) is not None:
                await self.loop.sock_sendall(connection, unsent)
                self.written += 1
