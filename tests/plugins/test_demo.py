import re
from pathlib import Path

from tests.running import refused, run


def test_the_demo_recovers_its_phantom(capsys):
    report = run("demo new/folder").stdout
    fa, md, principal, crossing = map(float, re.findall(r"\d+\.\d+", report))
    assert fa < 0.02
    assert md < 3
    assert principal < 1
    assert crossing < 5
    assert "300 of 300" in report
    commands = set(re.findall(r"\$ mrplug (\w+)", capsys.readouterr().err))
    assert {"dwi2tensor", "amp2sh", "peaksconvert", "connectome2tck"} < commands
    assert Path("new/folder/demo.png").exists()
    assert "-force" in refused("demo new/folder")
