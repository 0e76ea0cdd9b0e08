"""Cutting a sweep into a program for each member of a team, and running such a program.

Steps run in *stages*, one for each layer of the graph. After a stage, a member sends at most one message to each other
member, with all that the other needs of that stage's results.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from hsspipe.arrays import Floats
from hsspipe.runtime import tuning
from hsspipe.runtime.exchange import Exchange, Team
from hsspipe.runtime.graph import Kept, Key, Ref, elements, part_of
from hsspipe.runtime.process import thread_map
from hsspipe.runtime.sweeps.sweep import Given, Sweep

Item = tuple[Key, Hashable]  # a step's result, or one item of it


class _Step(NamedTuple):
    key: Key
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    references: tuple[
        int, ...
    ]  # the positions of the arguments that stand for other values, or are lists or dicts of such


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


def _is_reference(argument: Any) -> bool:
    return isinstance(next(iter(elements(argument)), None), Ref | Kept | Given)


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
        stage.steps.append(_Step(key, function, plain, tuple(k for k, own in enumerate(plain) if _is_reference(own))))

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
        self.results: dict[Key, Any] = {}  # Of another member's step, this has a dict of the items that it has sent.

    def pack(self, items: list[Item]) -> dict[Item, Any]:
        """Return a message with these items of the results."""
        return {(key, item): self.results[key] if item is None else self.results[key][item] for key, item in items}

    def unpack(self, message: dict[Item, Any]) -> None:
        """Take in the items from another member. It sends either the whole of a result or items of it."""
        for (key, item), value in message.items():
            if item is None:
                self.results[key] = value
            else:
                self.results.setdefault(key, {})[item] = value

    def resolve(self, argument: Any, part: int) -> Any:
        """Return an argument of a step of ``part``, with values in place of its references."""
        kind = type(argument)
        if kind is Ref:
            result = self.results[argument.key]
            return result if argument.item is None else result[argument.item]
        if kind is Kept:
            return self.held[argument.key]
        if kind is Given:
            return self.inputs[part] if argument is Given.INPUT else self.columns
        if kind is list:
            return [self.resolve(value, part) for value in argument]
        return {name: self.resolve(value, part) for name, value in argument.items()}


class RunningProgram:
    """A program on its member. It times the steps of its first few products, to share them well among its threads."""

    def __init__(self, program: Program, exchange: Exchange, held: dict[Key, Any]) -> None:
        self.program, self.exchange, self.held = program, exchange, held
        self.products = 0  # so far
        self.seconds: dict[Key, float] = {}  # the time that each step took
        self.steps = {layer: list(stage.steps) for layer, stage in program.stages.items()}
        self.threads = dict.fromkeys(program.stages, exchange.threads)

    def _run(self, values: _Values, step: _Step) -> Any:
        self.exchange.check()
        arguments = list(step.arguments)
        for k in step.references:
            arguments[k] = values.resolve(arguments[k], part_of(step.key))
        return step.function(*arguments)

    def _run_timed(self, values: _Values, step: _Step) -> Any:
        start = time.thread_time()
        result = self._run(values, step)
        self.seconds[step.key] = time.thread_time() - start
        return result

    def _plan_threads(self) -> None:
        """Let the longest steps of each stage start first, so that the threads finish together."""
        for layer, steps in self.steps.items():
            steps.sort(key=lambda step: -self.seconds[step.key])
            is_long = self.seconds[steps[0].key] >= tuning.MIN_THREADED_STEP_SECONDS
            self.threads[layer] = self.exchange.threads if is_long else 1

    def __call__(self, inputs: dict[int, Floats], columns: int) -> dict[int, Floats]:
        """Return the outputs of this member's chunks, given their inputs."""
        exchange = self.exchange
        round_ = exchange.new_round()
        values = _Values(self.held, inputs, columns)
        self.products += 1
        is_timed = self.products <= tuning.TIMED_PRODUCTS
        run = partial(self._run_timed if is_timed else self._run, values)

        for layer, stage in self.program.stages.items():
            for sender, earlier in stage.awaited:
                values.unpack(exchange.receive(sender, (round_, earlier)))
            steps = self.steps[layer]
            values.results.update(
                zip([step.key for step in steps], thread_map(run, steps, self.threads[layer]), strict=True)
            )
            for to, items in stage.outgoing.items():
                exchange.send(to, (round_, layer), values.pack(items))

        if is_timed:
            self._plan_threads()
        return {chunk: values.results[key] for chunk, key in self.program.outputs.items()}
