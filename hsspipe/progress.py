"""How the library tells a front end what it is doing. Nobody listens by default."""

from contextvars import ContextVar


class Listener:
    def stage(self, name: str, done: int, total: int) -> None:
        """``done`` of the ``total`` results of a stage exist."""

    def iteration(self, number: int, residual: float) -> None:
        """PCG has finished an iteration."""

    def likelihood(self, stage: str, value: float) -> None:
        """A fit has evaluated its log-likelihood once more."""


listener: ContextVar[Listener] = ContextVar("listener", default=Listener())  # noqa: B039 (it has no state)
