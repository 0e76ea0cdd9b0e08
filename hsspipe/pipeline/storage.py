"""Tasks that read and write a store. Workers do so themselves; the client sees only names and digests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from hsspipe.numerics.record import Record
from hsspipe.numerics.tree.parts import Part
from hsspipe.pipeline.graph import Graph, Kept, Ref, identity
from hsspipe.pipeline.runner import Runner
from hsspipe.store.folder import Folder
from hsspipe.store.records import Entry, faults, read_record
from hsspipe.store.writer import Generation


def _read(folder: Folder, entry: Entry, kind: Callable[..., Record]) -> Record:
    return kind(**read_record(folder, entry))


def add_read(graph: Graph, number: int, folder: Folder, entry: Sequence[str], kind: Callable[..., Record]) -> Ref:
    return graph.add("store-read", number, _read, folder, Entry(*entry), kind)


def _write(generation: Generation, name: str, number: int, record: Record, basis: str, below: list[Entry]) -> Entry:
    notes = {"part": number, "built_on": [basis, *(entry.seal for entry in below)]}
    return generation.write(f"{name}-{number:05}", vars(record), notes)


def write_parts(
    runner: Runner, generation: Generation, name: str, kept: list[Kept], select: Callable[[Any], Record] = identity
) -> list[Entry]:
    """Store what ``select`` takes from each of the results."""
    graph = Graph()
    records = [graph.add("store-select", p, select, result) for p, result in enumerate(kept)]
    writes = [graph.add("store-write", p, _write, generation, name, p, r, "", []) for p, r in enumerate(records)]
    return runner.run(graph, runner.homes_of(kept), writes, stage=f"Save {name}")[0]


def find_faults(runner: Runner, folder: Folder, entries: Sequence[Entry]) -> list[list[str]]:
    """For each record, what is wrong with it."""
    graph = Graph()
    checks = [graph.add("store-verify", k, faults, folder, entry) for k, entry in enumerate(entries)]
    return runner.run(graph, {}, checks, stage="Verify")[0] if checks else []


@dataclass
class Checkpoint:
    """Stores each part of one operator as soon as it is built, and finds those of an earlier, stopped run.

    A record notes the seals of what it was built on, and counts only together with exactly those records.
    Without a generation, nothing is stored or found.
    """

    generation: Generation | None = None
    name: str = ""
    basis: str = ""  # a digest of what all the parts are built on
    entries: dict[int, Entry] = field(default_factory=dict)
    resumed: int = 0

    def recover(self, runner: Runner, parts: list[Part]) -> None:
        if self.generation is None:
            return
        found = [item for item in self.generation.find(self.name) if "part" in item[1]]
        checks = find_faults(runner, self.generation.folder, [entry for entry, _ in found])
        sound = {(n["part"], *n["built_on"]): e for (e, n), wrong in zip(found, checks, strict=True) if not wrong}
        for part in parts:
            below = [self.entries[c].seal if c in self.entries else None for c in part.children]
            if entry := sound.get((part.number, self.basis, *below)):
                self.entries[part.number] = entry
        self.resumed = len(self.entries)

    def add_read(self, graph: Graph, number: int, kind: Callable[..., Record]) -> Ref | None:
        """The part from the store, if it is there."""
        if self.generation is None or number not in self.entries:
            return None
        return add_read(graph, number, self.generation.folder, self.entries[number], kind)

    def add_writes(self, graph: Graph, parts: list[Part], records: list[Ref]) -> list[Ref]:
        """Tasks that store the other parts. Fetch them, and give their values to ``stored``."""
        if self.generation is None:
            return []
        writes: list[Ref] = []
        for p, part in enumerate(parts):
            if p in self.entries:
                writes.append(graph.add("store-found", p, identity, self.entries[p]))
            else:
                below = [writes[c] for c in part.children]
                writes.append(
                    graph.add("store-write", p, _write, self.generation, self.name, p, records[p], self.basis, below)
                )
        return writes

    def stored(self, entries: list[Entry]) -> None:
        self.entries = dict(enumerate(entries))
