import pytest

import mrplug
from mrplug.compute import devices
from mrplug_demo import comparison
from tests.running import files, run


def test_the_table_compares_two_devices_and_fails_if_they_disagree(monkeypatch):
    monkeypatch.setattr(devices, "platform_of", lambda device: "gpu")
    tensor = comparison.TRIALS[0]
    monkeypatch.setattr(comparison, "TRIALS", [tensor])
    heading, _, row = run("bench -voxel 6").stdout.splitlines()[2:]
    assert "Accelerator s" in heading
    assert row.startswith("| dwi2tensor |") and row.endswith("| yes |")
    assert files() == {}
    monkeypatch.setattr(comparison, "TRIALS", [tensor._replace(difference=lambda *paths: 1)])
    with pytest.raises(mrplug.MrplugError, match="disagree in dwi2tensor"):
        run("bench -voxel 6")
