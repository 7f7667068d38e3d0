"""Whole scripts: twenty everyday steps, and a fixel analysis."""

import os
from pathlib import Path

import numpy as np

import mrplug
from mrplug.testing import cohort, make_cohort
from tests import truth
from tests.benchmarks.rows import Row

SUBJECTS, IN_TEMPLATE = 8, 3


def small_study(workloads, path):
    """Eight subjects at 6 mm, of whom the first four have the lesion."""
    for number, subject in enumerate(make_cohort(SUBJECTS, 6, lesioned=range(4)).subjects):
        for prefix in ("", "template_")[: 1 + (number >= SUBJECTS - IN_TEMPLATE)]:
            for kind, image in (("fods", subject.fod), ("masks", subject.mask)):
                (path / f"{prefix}{kind}").mkdir(parents=True, exist_ok=True)
                mrplug.save_image(image, path / f"{prefix}{kind}" / f"s{number}.mif")
    (path / "subjects.txt").write_text("".join(f"s{k}.mif\n" for k in range(SUBJECTS)))
    np.savetxt(path / "design.txt", [[1, k >= 4] for k in range(SUBJECTS)], "%d")
    (path / "contrast.txt").write_text("0 1\n")


def same_lesion(folder, ours, theirs):
    """Each program has a template of its own, so only the place of the finding can agree."""
    distances = []
    for out in (ours, theirs):
        enhanced = mrplug.load_image(out / "stats/cfe.mif").data.ravel()
        strongest = mrplug.load_fixels(out / "stats").positions[np.argsort(enhanced)[-30:]]
        distances.append(np.linalg.norm(np.median(strongest, axis=0) - cohort.LESION_CENTRE))
    found = "peak {:.0f} and {:.0f} mm from the lesion's centre".format(*distances)
    return distances[0] < cohort.LESION_RADIUS, found


def same_images(folder, ours, theirs):
    """The largest error in any image, as a share of that image's largest value."""
    pairs = ((truth.voxels(ours / path.name), truth.voxels(path)) for path in theirs.iterdir())
    error = max(abs(1.0 * one - other).max() / abs(other).max() for one, other in pairs)
    return error <= 1e-5, f"{error:.0e}"


def real_scan(workloads, path):
    """A real scan if MRPLUG_SCANS names them, and else the synthetic clinical one."""
    source = Path(os.environ.get("MRPLUG_SCANS", ""), "siemens_sagittal.nii.gz")
    scan = mrplug.load_image(source if source.exists() else workloads.need("clinic.mif"))
    path.mkdir()
    scan = scan.with_entries(dw_scheme=mrplug.load_gradients(scan).text)
    mrplug.save_image(scan, path / "dwi.nii.gz", fslgrad=True)


MAKERS = {"small_study": small_study, "real_scan": real_scan}
ROWS = [
    Row(
        "Twenty everyday steps",
        "exec bash HERE/everyday.sh @real_scan OUT",
        same_images,
        1,
        3,
    ),
    Row(
        "A fixel analysis",
        "exec bash HERE/fixel_study.sh @small_study OUT",
        same_lesion,
    ),
]
