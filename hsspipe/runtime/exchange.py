"""The communication between the members of a *team*.

A team is the set of processes that hold some factors, and that run one product or iteration together. Local threads are
a team of one, and a cluster has a *member* on each worker. All members make the same calls in the same order, so a
counter tells their messages apart.
"""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from hsspipe.arrays import Floats
from hsspipe.geometry.chunks import Part
from hsspipe.progress import listener
from hsspipe.runtime import tuning
from hsspipe.runtime.graph import Kept, Key

T = TypeVar("T")


class Holdings(NamedTuple):
    """The parts of one operator, and the factors that the workers keep of each."""

    parts: list[Part]
    kept: Mapping[int, Kept]


class Team(NamedTuple):
    """The number of members in a team, and the results that each one holds."""

    size: int
    members: Mapping[Key, int]  # the member that holds each kept result


class Snapshot(NamedTuple):
    """The state of an iteration, from which a new team can resume it."""

    history: list[float]  # the residuals so far
    chunks: dict[int, Floats]  # the rows of the iterate x, by chunk


def _sum_in_order(shares: dict[int, Floats]) -> Floats:
    first, *others = (shares[key] for key in sorted(shares))
    return sum(others, first)


class Exchange:
    """A member's means of communication. This class serves a team of one; a subclass adds ``send`` and ``receive``."""

    def __init__(self, threads: int, member: int = 0, size: int = 1) -> None:
        self.threads, self.member, self.size = threads, member, size
        self.clock = 0.0  # the seconds into the run at the last reduction, which are the same on all members
        self.started = time.monotonic()
        self._rounds = 0

    def send(self, to: int, tag: Hashable, message: Any) -> None:
        """Send a message to another member, without waiting for it to arrive."""
        raise NotImplementedError

    def receive(self, sender: int, tag: Hashable) -> Any:
        """Wait for the message that has this sender and tag, and return it."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise if the run has been aborted."""

    def report(self, history: list[float], chunks: dict[int, Floats], size: int) -> None:
        """Report an iteration, with the residuals so far and this member's chunks of x, which has ``size`` entries."""
        listener.get().iteration(len(history) - 1, history[-1])

    def new_round(self) -> int:
        """Return a tag for the messages of the next collective operation."""
        self._rounds += 1
        return self._rounds

    def total(self, shares: dict[int, Floats]) -> Floats:
        """Return the sum of all members' shares. They are added in the order of their keys, whoever holds them."""
        return self.combine(shares, _sum_in_order)

    def combine(self, shares: dict[int, Any], function: Callable[[dict[int, Any]], T]) -> T:
        """Return ``function`` of all members' shares on every member, and set all their clocks to the first one's.

        The shares go up a tree to the first member, and its answer comes down. In a pair, both compute the answer.
        """
        if self.size == 2:  # A swap waits for one message, and the tree would wait for two in sequence.
            own = shares, time.monotonic() - self.started
            both = self.swap({0: own, 1: own}, [0, 1])
            first_shares, self.clock = both[0]
            second_shares, _ = both[1]
            return function(first_shares | second_shares)

        tag = self.new_round()
        fan_in = tuning.REDUCTION_FAN_IN
        parent = (self.member - 1) // fan_in
        children = range(fan_in * self.member + 1, min(fan_in * (self.member + 1) + 1, self.size))
        for child in children:
            shares = shares | self.receive(child, tag)

        if self.member == 0:
            answer = function(shares), time.monotonic() - self.started
        else:
            self.send(parent, tag, shares)
            answer = self.receive(parent, tag)

        for child in children:
            self.send(child, tag, answer)
        combined, self.clock = answer
        return combined

    def swap(self, outgoing: Mapping[int, Any], senders: Sequence[int]) -> dict[int, Any]:
        """Send each member its message, and return those from ``senders``. A message to oneself is handed back."""
        tag = self.new_round()
        for to, message in outgoing.items():
            if to != self.member:
                self.send(to, tag, message)
        return {sender: outgoing[sender] if sender == self.member else self.receive(sender, tag) for sender in senders}


WorkerTask = Callable[[Exchange, dict[Key, Any]], Any]  # what one member does, given the kept results that it holds
TaskFactory = Callable[[Team, Snapshot | None], list[WorkerTask]]  # It returns a task for each member.
