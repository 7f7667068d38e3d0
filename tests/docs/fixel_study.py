"""Run the walk-through of docs/fixels.md as it is written, and draw its picture."""

import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from PIL import Image

import mrplug
from mrplug.testing import cohort

DOCS = Path(__file__).parents[2].absolute() / "docs"


def follow_the_page():
    for language, code in re.findall(
        r"```(py|console)\n(.*?)```", (DOCS / "fixels.md").read_text(), re.S
    ):
        shell = ["bash", "-ec", re.sub(r"(?m)^\$ ", "", code)]
        subprocess.run([sys.executable, "-c", code] if language == "py" else shell, check=True)


def report():
    for measure in ("fd", "log_fc", "fdc"):
        fixels = mrplug.load_fixels(folder := f"results/fixels/stats_{measure}")
        for test in ("t1", "t2"):
            found = mrplug.load_image(f"{folder}/fwe_1mpvalue_{test}.mif").data.ravel() >= 0.95
            away = np.linalg.norm(fixels.positions[found] - cohort.LESION_CENTRE, axis=1)
            print(measure, test, f"{found.sum()} of {len(fixels)} fixels;", np.sort(away)[::-1][:3])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir([*sys.argv, scratch][1]):
        follow_the_page()
        report()
        picture = Image.open("lesion.png").convert("RGB").quantize(128)
        picture.save(DOCS / "pictures" / "lesion.png", optimize=True)
