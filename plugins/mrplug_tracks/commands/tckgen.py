"""Follow fibres from seed points, and write the streamlines."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from mrplug import Context, FileOut, GradientOptions, ImageIn, MrplugError, Option, command
from mrplug_tracks import tracking
from mrplug_tracks.tracking.algorithms import find_method
from mrplug_tracks.tracking.options import (
    ActOptions,
    RegionOptions,
    Request,
    SeedingOptions,
    TrackingOptions,
)

# The standard options that have no bearing on the streamlines, with the number of their values.
INCIDENTAL = {"nthreads": 1, "force": 0, "quiet": 0, "info": 0, "debug": 0}


def _check(
    options: TrackingOptions,
    seeding: SeedingOptions,
    regions: RegionOptions,
    anatomy: ActOptions,
    **_: Any,
) -> None:
    find_method(options.algorithm)
    Request(options, seeding, regions, anatomy)


@command(check=_check)
def tckgen(
    ctx: Context,
    source: Annotated[ImageIn, "An FOD image; peaks for FACT; the scan for the tensor methods."],
    tracks: Annotated[FileOut, "The streamlines, as .tck, .trk or .trx."],
    *,
    options: TrackingOptions,
    seeding: SeedingOptions,
    output_seeds: Annotated[
        FileOut | None, Option("Also write the seed of each streamline as text.", group="Seeding")
    ] = None,
    regions: RegionOptions,
    anatomy: ActOptions,
    gradients: GradientOptions,
) -> None:
    """Follow fibres from seed points, and write the streamlines.

    A streamline grows both ways from its seed until the FOD or the FA falls below -cutoff, or it
    would bend too sharply. Seeds are drawn until -select streamlines have met every condition. The
    end of the run says how many were rejected, and why.

    iFOD2 and iFOD1 draw each step at random, in proportion to the FOD. SD_Stream follows the FOD's
    nearest peak, and FACT that of a peaks image. Tensor_Det follows the tensor of the scan, and
    Tensor_Prob that of a bootstrap of it. NullDist1 and NullDist2 turn by chance alone, in straight
    steps and in arcs, and Seedtest writes only the seeds.

    With -random_seed, the file is the same bit for bit, whatever -nthreads is. Without it, the
    header's random_seed entry has the seed that was used.

    Examples:
      mrplug tckgen fod.mif whole.tck -seed_image mask.mif -select 500
      mrplug tckgen fod.mif act.tck -act 5tt.mif -backtrack -seed_gmwmi gmwmi.mif -select 500
      mrplug tckgen dwi.mif tensor.trk -algorithm Tensor_Det -seed_image mask.mif -select 500

    References:
      Tournier, Calamante and Connelly, Proc ISMRM 18:1670, 2010 (iFOD2)
      Tournier, Calamante and Connelly, Int J Imaging Syst Technol 22:53, 2012 (iFOD1, SD_Stream)
      Basser et al., Magn Reson Med 44:625, 2000 (Tensor_Det, -rk4)
      Jones, IEEE Trans Med Imaging 27:1268, 2008 (Tensor_Prob)
      Mori et al., Ann Neurol 45:265, 1999 (FACT)
      Morris, Embleton and Parker, NeuroImage 42:1329, 2008 (NullDist1, NullDist2)
      Smith et al., NeuroImage 62:1924, 2012 (-act)
      Smith et al., NeuroImage 119:338, 2015 (-seed_dynamic)
    """
    if not ctx.is_tractogram(tracks):
        raise MrplugError(f"{tracks}: the output must be a tractogram: .tck, .trk or .trx")
    ctx.record_as(list(_essential(ctx.words, tracks)))
    request = Request(options, seeding, regions, anatomy)
    run = tracking.run.TrackingRun(ctx, ctx.open_image(source), request, gradients.read)
    tracking.output.write_run(ctx, run, tracks, output_seeds)


def _essential(words: Sequence[str], output: Path) -> Iterator[str]:
    """The command line without what would make two files of the same streamlines differ."""
    rest = iter(words)
    for word in rest:
        name = word.lstrip("-")
        matches = [count for known, count in INCIDENTAL.items() if known.startswith(name)]
        if name and name != word and matches:
            for _ in range(matches[0]):
                next(rest, None)
        elif Path(word) != output:
            yield word
