"""The journal as one run uses it: which steps are up to date, and which files are the batch's."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mrplug.base.inputs import stamp
from mrplug.batch.journal import Journal, Record, Stamps
from mrplug.batch.plan import BatchStep
from mrplug.io.transaction import real_path


@dataclass(frozen=True)
class Standing:
    """`known` are the records of whatever wrote a step's outputs. `current` is the step's own, if
    it is up to date; `edited` are then the outputs that someone has changed since."""

    known: list[Record]
    current: Record | None = None
    edited: Sequence[str] = ()

    def owns(self, path: str) -> bool:
        return any(record.wrote(path) for record in self.known)


@dataclass(frozen=True)
class Ledger:
    """A run always honours its own records, so that an item can be started again after its worker
    died. `reviews` says that the steps' measures are wanted, `pictures` their pictures too, and
    `partial` that the run has only some of a study's subjects."""

    journal: Journal
    run: str
    resume: bool
    force: bool
    reviews: bool
    pictures: bool
    partial: bool

    def standing(self, steps: Sequence[BatchStep]) -> Standing:
        """That of the first of an item's remaining `steps`."""
        step, *rest = steps
        stale = Standing(self._records((*step.outputs, *step.folder_keys, step.key)))
        wanted = list(step.command), step.settings
        own = [record for record in stale.known if (record.command, record.settings) == wanted]
        if not own:
            return stale
        record = own[-1]
        regrouped = record.members and set(record.members) != set(step.members)
        if regrouped or self._changed(record.inputs, rest):
            return stale
        edited = self._changed(record.outputs, rest)
        redo = self.force or step.force or not record.finished
        if any(redo or not stamp(path) or stale.owns(path) for path in edited):
            return stale
        return Standing(stale.known, record, edited)

    def _records(self, keys: Iterable[str]) -> list[Record]:
        found = map(self.journal.read, keys)
        return [r for r in found if r and (self.resume or r.run == self.run)]

    def _changed(self, stamps: Stamps, rest: Sequence[BatchStep]) -> list[str]:
        """A file that a later step went on to change in place is as it should be."""
        differing = {path: now for path, seen in stamps.items() if (now := stamp(path)) != seen}
        later = self._records(step.key for step in rest) if differing else []
        return [
            path
            for path, now in differing.items()
            if not (now and any(record.outputs.get(real_path(path)) == now for record in later))
        ]
