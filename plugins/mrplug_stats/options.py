"""The options that the statistical commands share."""

from dataclasses import asdict, dataclass
from typing import Annotated, Literal

from mrplug import FileIn, MrplugError, Option

MODEL = "The linear model"
SHUFFLING = "Shuffling"
STATIONARITY = "Correction for non-stationarity"
ENHANCEMENT = "Enhancement"
MOST_SHUFFLES = 10_000_000

DesignArgument = Annotated[FileIn, "The design: a row for each subject. No intercept is added."]
ContrastArgument = Annotated[FileIn, "A row for each t test, with a weight for each design column."]


@dataclass(frozen=True)
class ModelOptions:
    variance: Annotated[
        FileIn | None,
        Option("A label for each subject; those with one label share a variance.", group=MODEL),
    ] = None
    ftests: Annotated[
        FileIn | None,
        Option("A row for each F test, with 1 for each contrast in it and else 0.", group=MODEL),
    ] = None
    fonly: Annotated[bool, Option("Make the F tests alone.", group=MODEL)] = False
    column: Annotated[
        list[FileIn] | None,
        Option(
            "A list of a file for each subject, whose values are a further column of the design.",
            group=MODEL,
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.fonly and not self.ftests:
            raise MrplugError("-fonly needs -ftests")


@dataclass(frozen=True)
class ShuffleOptions:
    notest: Annotated[bool, Option("Fit the model, but give no p-values.", group=SHUFFLING)] = False
    errors: Annotated[
        Literal["ee", "ise", "both"],
        Option(
            "Permute exchangeable errors, flip the signs of independent symmetric ones, or both.",
            group=SHUFFLING,
        ),
    ] = "ee"
    exchange_within: Annotated[
        FileIn | None,
        Option("A block for each subject, which it never leaves.", group=SHUFFLING),
    ] = None
    exchange_whole: Annotated[
        FileIn | None,
        Option("A block for each subject; blocks move and flip as units.", group=SHUFFLING),
    ] = None
    strong: Annotated[
        bool, Option("Correct for the number of hypotheses as well.", group=SHUFFLING)
    ] = False
    nshuffles: Annotated[
        int | None, Option("How many. Default: 5000.", 1, MOST_SHUFFLES, group=SHUFFLING)
    ] = None
    permutations: Annotated[
        FileIn | None,
        Option("Use these relabellings, one in each column, and no others.", group=SHUFFLING),
    ] = None
    random_seed: Annotated[
        int | None,
        Option(
            "Repeat a run exactly. Default: MRTRIX_RNG_SEED, or else a new seed.",
            0,
            2**63,
            group=SHUFFLING,
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.exchange_within and self.exchange_whole:
            raise MrplugError("give -exchange_within or -exchange_whole, not both")


@dataclass(frozen=True)
class StationarityOptions:
    nonstationarity: Annotated[
        bool,
        Option("Divide each enhanced value by its usual size under shuffling.", group=STATIONARITY),
    ] = False
    skew_nonstationarity: Annotated[
        float, Option("The power of the mean that gives that size.", 0.01, 20, group=STATIONARITY)
    ] = 1.0
    nshuffles_nonstationarity: Annotated[
        int | None,
        Option("The shuffles for that mean. Default: 5000.", 1, MOST_SHUFFLES, group=STATIONARITY),
    ] = None
    permutations_nonstationarity: Annotated[
        FileIn | None, Option("Relabellings for that mean, as -permutations.", group=STATIONARITY)
    ] = None


@dataclass(frozen=True)
class CfeOptions:
    cfe_dh: Annotated[float, Option("The step between heights.", 0.001, 1, group=ENHANCEMENT)] = 0.1
    cfe_e: Annotated[float, Option("The power of the extent.", 0, 100, group=ENHANCEMENT)] = 2.0
    cfe_h: Annotated[float, Option("The power of the height.", 0, 100, group=ENHANCEMENT)] = 3.0
    cfe_c: Annotated[float, Option("The power of the connectivity.", 0, 100, group=ENHANCEMENT)] = (
        0.5
    )
    cfe_legacy: Annotated[
        bool, Option("Do not divide by a fixel's total connectivity.", group=ENHANCEMENT)
    ] = False

    def entries(self) -> dict[str, str]:
        """For the headers of the results."""
        return {name: str(value).lower() for name, value in asdict(self).items()}
