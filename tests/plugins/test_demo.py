import re
from pathlib import Path

from tests.running import refused, run


def test_the_demo_recovers_its_phantom(capsys):
    report = run("demo new/folder").stdout
    numbers = map(float, re.findall(r"\d+\.\d+", report))
    fa, md, principal, crossing, counted, weighted, on_true_edges = numbers
    assert fa < 0.02
    assert md < 3
    assert principal < 1
    assert crossing < 5
    assert weighted > max(counted, 0.8)
    assert on_true_edges > 70
    commands = set(re.findall(r"\$ mrplug (\w+)", capsys.readouterr().err))
    assert {"dwi2tensor", "amp2sh", "dwi2fod", "tckgen", "tcksift2", "connectome2tck"} < commands
    assert Path("new/folder/demo.png").exists()
    assert "-force" in refused("demo new/folder")
