"""The fixel recipe, from a small BIDS study to statistics, and again after a change."""

from pathlib import Path

import numpy as np

import mrplug
from mrplug.testing import cohort, make_cohort
from tests.running import run

BATCH = "batch -bids study -recipe fixel -out out -resume -let test group -let shuffles 24"
SMALL = "-let streamlines 4000 -let sifted 3000 -let template template.mif"


def test_from_scans_to_statistics():
    people = make_cohort(4, 5.5, lesioned=[0, 2], loss=0.8, pose=0.3)
    for number, subject in enumerate(people.subjects):
        (folder := Path(f"study/sub-{number}/dwi")).mkdir(parents=True)
        mrplug.save_image(subject.dwi, folder / f"sub-{number}_dir-AP_dwi.nii", fslgrad=True)
    rows = "sub-3\tcontrol", "sub-0\tpatient", "sub-2\tpatient", "sub-1\tcontrol"
    Path("study/participants.tsv").write_text("\n".join(["participant_id\tgroup", *rows]))
    mrplug.save_image(people.anatomy.fod, "template.mif")
    assert "population_template out/fixels/fods" in run(BATCH, "-dry_run").stdout

    def check():
        folder = Path("out/fixels/stats_fd")
        fixels = mrplug.load_fixels(folder)
        loss = mrplug.load_image(folder / "abs_effect_t2.mif").data.ravel()
        worst = fixels.positions[np.argsort(np.nan_to_num(loss))[-20:]]
        assert (
            np.linalg.norm(np.median(worst, axis=0) - cohort.LESION_CENTRE) < cohort.LESION_RADIUS
        )
        fd, log_fc, fdc = (
            mrplug.load_image(f"out/fixels/{name}/sub-1.mif").data
            for name in ("fd", "log_fc", "fdc")
        )
        np.testing.assert_allclose(fdc, fd * np.exp(log_fc), 1e-5)
        assert run(f"{BATCH} {SMALL} -dry_run").stdout == ""
        return len(fixels)

    run(f"{BATCH} {SMALL}")
    count = check()
    before = Path("out/fixels/stats_fd/tvalue_t2.mif").read_bytes()
    run(f"{BATCH} {SMALL} -participant_label 1")
    assert Path("out/fixels/stats_fd/tvalue_t2.mif").read_bytes() == before

    # Another template has other fixels, so every folder gets a new index.
    run("mrcalc template.mif 0.7 -multiply template.mif -force")
    run(f"{BATCH} {SMALL}")
    assert check() < count
