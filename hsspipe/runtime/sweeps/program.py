"""Cutting a sweep into a program for each member of a team, and running such a program.

Steps run in *stages*, one for each layer of the graph. After a stage, a member sends at most one message to each other
member, with all that the other needs of that stage's results.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hsspipe.arrays import Floats
from hsspipe.runtime import tuning
from hsspipe.runtime.exchange import Exchange, Team
from hsspipe.runtime.graph import Kept, Key, Ref, part_of
from hsspipe.runtime.process import thread_map
from hsspipe.runtime.sweeps.sweep import Given, Sweep

Item = tuple[Key, Hashable]  # a step's result, or one item of it


class _Step(NamedTuple):
    key: Key
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass
class _Stage:
    """The messages that a member waits for, the independent steps that it then runs, and the items that it sends."""

    awaited: list[tuple[int, int]] = field(default_factory=list)  # the sender and the stage of each message
    steps: list[_Step] = field(default_factory=list)
    outgoing: dict[int, list[Item]] = field(default_factory=dict)  # by recipient


class Program(NamedTuple):
    """The steps of a sweep that one member runs."""

    stages: dict[int, _Stage]  # by layer, in rising order
    outputs: dict[int, Key]  # the step that gives each chunk's output


def programs_for(sweep: Sweep, team: Team) -> list[Program]:
    """Return each member's program. A step runs on the member that holds its part's factors."""
    graph = sweep.graph
    member_of = {part: team.members[kept.key] for part, kept in sweep.holdings.kept.items()}
    stages: list[dict[int, _Stage]] = [defaultdict(_Stage) for _ in range(team.size)]

    for key in sorted(graph.calls, key=graph.layers.__getitem__):
        function, arguments = graph.calls[key]
        member = member_of[part_of(key)]
        stage = stages[member][graph.layers[key]]
        # Kept results are already on the member, so only their keys travel with the program.
        plain = tuple(Kept(argument.key, None) if isinstance(argument, Kept) else argument for argument in arguments)
        stage.steps.append(_Step(key, function, plain))

        for ref in graph.inputs(key):
            sender, layer = member_of[ref.part], graph.layers[ref.key]
            if sender == member:
                continue
            outgoing = stages[sender][layer].outgoing
            if member not in outgoing:
                stage.awaited.append((sender, layer))
            outgoing.setdefault(member, []).append((ref.key, ref.item))

    outputs: list[dict[int, Key]] = [{} for _ in range(team.size)]
    for chunk, ref in sweep.outputs.items():
        outputs[member_of[chunk]][chunk] = ref.key
    return [Program(dict(sorted(own.items())), own_outputs) for own, own_outputs in zip(stages, outputs, strict=True)]


class _Values:
    """The values that the steps of one product can refer to."""

    def __init__(self, held: dict[Key, Any], inputs: dict[int, Floats], columns: int) -> None:
        self.held, self.inputs, self.columns = held, inputs, columns
        self.results: dict[Key, Any] = {}
        self.received: dict[Item, Any] = {}

    def item(self, key: Key, item: Hashable) -> Any:
        """Return a step's result or an item of it, whether it was computed here or received."""
        if key not in self.results:
            return self.received[key, item]
        return self.results[key] if item is None else self.results[key][item]

    def resolve(self, argument: Any, part: int) -> Any:
        """Return an argument of a step of ``part``, with values in place of its references."""
        if isinstance(argument, Ref):
            return self.item(argument.key, argument.item)
        if isinstance(argument, Kept):
            return self.held[argument.key]
        if isinstance(argument, Given):
            return self.inputs[part] if argument is Given.INPUT else self.columns
        if type(argument) is list:
            return [self.resolve(value, part) for value in argument]
        if type(argument) is dict:
            return {name: self.resolve(value, part) for name, value in argument.items()}
        return argument


class RunningProgram:
    """A program on its member. It times its steps, to share them well among threads in later products."""

    def __init__(self, program: Program, exchange: Exchange, held: dict[Key, Any]) -> None:
        self.program, self.exchange, self.held = program, exchange, held
        self.seconds: dict[Key, float] = {}  # the time that each step took in the last product

    def __call__(self, inputs: dict[int, Floats], columns: int) -> dict[int, Floats]:
        """Return the outputs of this member's chunks, given their inputs."""
        exchange = self.exchange
        round_ = exchange.new_round()
        values = _Values(self.held, inputs, columns)

        def run(step: _Step) -> Any:
            exchange.check()
            start = time.thread_time()
            result = step.function(*(values.resolve(argument, part_of(step.key)) for argument in step.arguments))
            self.seconds[step.key] = time.thread_time() - start
            return result

        for layer, stage in self.program.stages.items():
            for sender, earlier in stage.awaited:
                values.received |= exchange.receive(sender, (round_, earlier))

            # The longest steps start first, so that the threads finish together.
            steps = sorted(stage.steps, key=lambda step: -self.seconds.get(step.key, 0.0))
            longest = self.seconds.get(steps[0].key, math.inf)
            threads = 1 if longest < tuning.MIN_THREADED_STEP_SECONDS else exchange.threads
            values.results |= zip((step.key for step in steps), thread_map(run, steps, threads), strict=True)

            for to, items in stage.outgoing.items():
                exchange.send(to, (round_, layer), {item: values.item(*item) for item in items})
        return {chunk: values.results[key] for chunk, key in self.program.outputs.items()}
