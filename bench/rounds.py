"""Measures several servers in turns, so that a machine whose speed drifts favours none."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import ClassVar, TypeVar

from client import Failure
from results import Outcome, Sample
from rig import Rig

Item = TypeVar("Item")

# Takes the round's number.
Sampler = Callable[[int], Sample]


class Workload(ABC):
    kind: ClassVar[str]  # names its table in the report

    @abstractmethod
    def prepare(self, rig: Rig, command: Sequence[str]) -> AbstractContextManager[Sampler]:
        """Makes one server ready for its rounds."""

    def round_count(self, rig: Rig) -> int:
        return rig.rounds


def in_turn(items: Sequence[Item], round_number: int) -> Sequence[Item]:
    return items[::-1] if round_number % 2 else items


def measure(workload: Workload, rig: Rig, commands: Mapping[str, Sequence[str]]) -> Outcome:
    """A server that fails drops out, and the others go on."""
    outcome = Outcome(workload.kind)
    samplers: dict[str, Sampler] = {}

    @contextmanager
    def noting_failure(label: str) -> Iterator[None]:
        try:
            yield
        except (Failure, OSError) as failure:
            outcome.failures[label] = str(failure)
            outcome.samples.pop(label, None)
            samplers.pop(label, None)

    with ExitStack() as servers:
        for label, command in commands.items():
            with noting_failure(label):
                samplers[label] = servers.enter_context(workload.prepare(rig, command))
                outcome.samples[label] = []
        for round_number in range(workload.round_count(rig)):
            for label in in_turn(list(samplers), round_number):
                with noting_failure(label):
                    outcome.samples[label].append(samplers[label](round_number))
    return outcome
