"""What became of steps, items and a whole run."""

from dataclasses import dataclass, field

from mrplug.batch.plan import BatchStep, Job
from mrplug.host.studies import Measure

DONE, CURRENT, FAILED, SKIPPED = "done", "up to date", "failed", "skipped"
INTERRUPTED = "interrupted"

Message = tuple[str, str, str]  # command, tag, text


@dataclass
class StepOutcome:
    """`seconds` were spent in this run, and `took` in the run that did the step, which also gave
    its `warnings`. `notes` tell of reviews that failed."""

    step: BatchStep
    status: str = SKIPPED
    seconds: float = 0.0
    took: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    stdout: str = ""
    reviewed: bool = False
    measures: list[Measure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Progress:
    """The steps of one stage of a job, by their indices, as far as they got."""

    steps: dict[int, StepOutcome] = field(default_factory=dict)
    messages: list[Message] = field(default_factory=list)
    device: str | None = None

    def fail(self, job: Job, index: int, cause: str) -> None:
        result = self.steps.setdefault(index, StepOutcome(job.steps[index]))
        result.status, result.error = FAILED, cause
        self.messages.append((result.step.words[0], "ERROR", cause))


class Outcome:
    """A job as a whole."""

    def __init__(self, job: Job) -> None:
        self.job, self.item = job, job.item
        self.steps = [StepOutcome(step) for step in job.steps]

    @property
    def error(self) -> str | None:
        return next((step.error for step in self.steps if step.error), None)

    @property
    def status(self) -> str:
        statuses = {step.status for step in self.steps} or {DONE}
        for status, meaning in ((FAILED, FAILED), (SKIPPED, INTERRUPTED), (DONE, DONE)):
            if status in statuses:
                return meaning
        return CURRENT

    @property
    def measures(self) -> dict[str, Measure]:
        """Of several with one name, the last counts, unless an earlier one shows a problem."""
        found = [measure for step in self.steps for measure in step.measures]
        return {m.name: m for m in found} | {m.name: m for m in found if m.problem}

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for step in self.steps for text in step.warnings))


@dataclass
class Run:
    """It is filled in as the work goes on, so that a run that is cut short can still report."""

    items: list[Outcome]
    groups: list[Outcome] = field(default_factory=list)
    devices: set[str] = field(default_factory=set)
    cut_short: str | None = None
