import pytest

import mrplug
from mrplug.testing import make_cohort
from tests.running import run


@pytest.mark.parametrize(("kind", "doubted"), [("t1", False), ("b0", True)])
def test_another_contrast_without_mutual_information_is_doubted(kind, doubted):
    cohort = make_cohort(1, 4)
    moving, fixed = cohort.subjects[0].t1, getattr(cohort.anatomy, kind)
    scale = moving.data.mean() / fixed.data.mean()  # so that their brightness gives nothing away
    mrplug.save_image(moving, "moving.mif")
    mrplug.save_image(fixed.with_data(fixed.data * scale), "fixed.mif")
    said = run("mrregister moving.mif fixed.mif -type rigid -rigid rigid.txt").warnings
    assert any("mutual information" in text for text in said) == doubted
