import os
import shutil
import signal
import textwrap
from pathlib import Path

import platformdirs
import pytest
from hypothesis import HealthCheck, settings

import mrplug
from mrplug.testing import make_phantom

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Under nohup or in the background these are ignored, and programs under test would inherit that.
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def pytest_runtest_setup(item):
    """Without MRtrix3 or the outside data, tests skip on a user's machine and fail in CI."""
    needs = {
        "browser": (shutil.which("chromium"), "chromium is not installed"),
        "mrtrix": (shutil.which("mrconvert"), "MRtrix3 is not installed"),
        "reference": (os.environ.get("MRPLUG_REFERENCE_DATA"), "MRPLUG_REFERENCE_DATA is not set"),
        "scans": (os.environ.get("MRPLUG_SCANS"), "MRPLUG_SCANS is not set"),
    }
    for marker, (present, reason) in needs.items():
        if item.get_closest_marker(marker) and not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """No settings of the user's, and a compile cache that all processes and runs share."""
    cache = platformdirs.user_cache_dir("mrplug-tests")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("MRTRIX_")]:
            patch.delenv(name)
        patch.setenv("REAL_HOME", str(Path.home()))
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("MRTRIX_CONFIGFILE", os.devnull)
        if "MRPLUG_CACHE_DIR" not in os.environ:
            patch.setenv("MRPLUG_CACHE_DIR", cache)
        yield


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def reference():
    return Path(os.environ["MRPLUG_REFERENCE_DATA"])


@pytest.fixture(scope="session")
def scans():
    return Path(os.environ["MRPLUG_SCANS"])


@pytest.fixture(scope="session")
def phantom():
    return make_phantom(voxel_size=8, snr=40)


@pytest.fixture
def scan(phantom):
    """dwi.mif and mask.mif in the test's folder."""
    mrplug.save_image(phantom.dwi, "dwi.mif")
    mrplug.save_image(phantom.mask, "mask.mif")
    return phantom


@pytest.fixture
def install_plugin(tmp_path):
    """Make a module an installed plugin for the processes that get the returned environment."""
    site = tmp_path / "site"

    def install(name, source):
        (info := site / f"{name}-2.5.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 2.5\n")
        (info / "entry_points.txt").write_text(f"[mrplug]\n{name} = {name}\n")
        (site / f"{name}.py").write_text(textwrap.dedent(source))
        return os.environ | {"PYTHONPATH": str(site)}

    return install
