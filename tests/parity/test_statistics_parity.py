"""The statistical commands beside MRtrix3's, with the same relabellings."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mrplug
from tests.plugins.studies import SHUFFLES, load, write_study
from tests.truth import mrtrix

pytestmark = [pytest.mark.mrtrix, pytest.mark.filterwarnings("ignore::mrplug.MrplugWarning")]
GIVEN = "-permutations orders.txt"
EMPIRICAL = "-nonstationarity -permutations_nonstationarity others.txt"


def compare(line):
    for side in ("ours", "theirs"):
        Path(side).mkdir()
    before = set(Path().iterdir())
    mrplug.run(*line.replace("OUT", "ours").split(), "-quiet")
    # With threads, its fixelcfestats -nonstationarity corrupts its heap in one run of ten.
    mrtrix(*line.replace("OUT", "theirs").split(), "-nthreads", 0)
    for stray in set(Path().iterdir()) - before:  # connectomestats forgets the prefix of some
        shutil.move(stray, "theirs")
    ours, theirs = ({path.name for path in Path(side).iterdir()} for side in ("ours", "theirs"))
    # It also writes a cond.csv that it has not filled.
    if line.startswith("connectomestats") and "gaps" not in line:
        theirs.discard("cond.csv")
    assert ours == theirs
    for name in sorted(ours):
        one, other = load(f"ours/{name}"), load(f"theirs/{name}")
        assert one.shape == other.shape, name
        if "pvalue" in name:
            np.testing.assert_allclose(one, other, 0, 1.001 / SHUFFLES, err_msg=name)
            assert np.nanmean(abs(one - other)) < 0.05 / SHUFFLES, name
        else:
            tolerance = 2e-3 if name.startswith(("cfe", "null_dist", "enh", "emp")) else 1e-4
            np.testing.assert_allclose(one, other, tolerance, 2e-5, err_msg=name)


@pytest.mark.parametrize(
    "line",
    [
        f"vectors.txt design.txt one.txt OUT/ {GIVEN}",
        f"vectors_gaps.txt design.txt contrast.txt OUT/ {GIVEN} -ftests f.txt -variance groups.txt",
        f"vectors.txt design.txt wide.txt OUT/ {GIVEN} -column vectors_column.txt",
        "vectors.txt design.txt contrast.txt OUT/ -notest -ftests f.txt -fonly",
    ],
)
def test_vectorstats(line):
    write_study("vectors")
    compare(f"vectorstats {line}")


@pytest.mark.parametrize(
    "line",
    [
        "connectomes.txt nbs design.txt contrast.txt OUT/ -threshold 1.3",
        f"connectomes.txt tfnbs design.txt one.txt OUT/ {EMPIRICAL} -skew_nonstationarity 2",
        "connectomes.txt tfnbs design.txt contrast.txt OUT/ -tfce_dh 0.2 -tfce_e 1 -tfce_h 2",
        "connectomes.txt none design.txt contrast.txt OUT/ -ftests f.txt -strong",
    ],
)
def test_connectomestats(line):
    write_study("connectomes")
    compare(f"connectomestats {line} {GIVEN}")


@pytest.mark.parametrize(
    "line",
    [
        "fixels.txt design.txt contrast.txt matrix OUT -ftests f.txt",
        "fixels_gaps.txt design.txt one.txt matrix OUT",
        f"fixels.txt design.txt one.txt matrix OUT -mask mask.mif {EMPIRICAL}",
        "fixels.txt design.txt one.txt matrix OUT -cfe_dh 0.04 -cfe_h 2 -cfe_c 1 -cfe_legacy",
    ],
)
def test_fixelcfestats(line):
    write_study("fixels")
    compare(f"fixelcfestats fixels {line} {GIVEN}")
