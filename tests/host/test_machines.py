"""File systems, settings and containers as labs have them."""

import errno
import os
from pathlib import Path

import pytest

import mrplug
from mrplug.base import cores
from mrplug.base.values import parse_ints
from mrplug.testing import run_program
from tests.running import refused, run

METRIC = "tensor2metric dt.mif -fa fa.mif"


@pytest.fixture
def tensor(scan):
    run("dwi2tensor dwi.mif dt.mif")


@pytest.mark.parametrize("code", [errno.EXDEV, errno.ENOTSUP, errno.EIO, errno.EINVAL])
def test_a_file_system_without_links(tensor, monkeypatch, code):
    def link(*arguments, **options):
        raise OSError(code, os.strerror(code))

    def replace(source, target, replace=os.replace):
        (link if "/new/mask.mif" in source else replace)(source, target)

    monkeypatch.setattr(os, "link", link)
    run(METRIC)
    run(f"{METRIC} -force")
    assert 0.5 < mrplug.load_image("fa.mif").data.max() < 1.3
    monkeypatch.setattr(os, "replace", replace)
    assert "mask.mif" in refused("tensor2metric dt.mif -ad adc.mif -adc fa.mif -rd mask.mif -force")


def test_without_links_a_file_made_meanwhile_is_not_replaced(monkeypatch):
    def link(source, target):
        Path(target).write_text("theirs")
        raise OSError(errno.EXDEV, "")

    monkeypatch.setattr(os, "link", link)
    with (
        pytest.raises(mrplug.MrplugError, match="already exists"),
        mrplug.library_context() as ctx,
        ctx.create("a") as file,
    ):
        file.write(b"ours")
    assert Path("a").read_text() == "theirs"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (b"NumberOfThreads: -1\nFailOnWarn: off\nNIfTIAllowBitwise: 1\nTerminalColor: 0", None),
        (b"BZeroThreshold: low", 'line 1: BZeroThreshold is "low"'),
        (b"bzerothreshold: 50", "did you mean BZeroThreshold?"),
        (b"\0\1\2" * 9, "its settings are ignored"),
    ],
)
def test_no_settings_file_is_fatal(tensor, monkeypatch, text, warning):
    Path("mrtrix.conf").write_bytes(text)
    monkeypatch.setenv("MRTRIX_CONFIGFILE", "mrtrix.conf")
    assert [warning in found for found in run(METRIC).warnings] == [True] * bool(warning)


def test_an_unreadable_settings_file(tensor, monkeypatch):
    monkeypatch.setenv("MRTRIX_CONFIGFILE", "/proc/self/mem")
    assert "its settings are ignored" in run(METRIC).warnings[0]


def test_config_on_the_command_line(tensor):
    assert not run(f"{METRIC} -config NumberOfThreads -1 -config FailOnWarn off").warnings
    (warning,) = run(f"{METRIC} -force -config BZeroTreshold 50").warnings
    assert "did you mean BZeroThreshold?" in warning


@pytest.mark.parametrize("text", ["1 : 3", " 1: 1 :3 ", "1, 2 : 3", "1 2 3"])
def test_lists_with_spaces(text):
    assert parse_ints(text) == (1, 2, 3)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        (
            "5:memory:/a\n4:cpu,cpuacct:/docker/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_threads(monkeypatch, membership, files, expected):
    for name, text in {"membership": membership, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(cores, "MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(cores, "GROUPS", Path())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    with mrplug.library_context() as ctx:
        assert ctx.threads == expected


@pytest.mark.parametrize(("source", "status"), [("dwi.mif", 0), ("absent.mif", 1)])
def test_a_piped_image_given_to_strides_is_removed(scan, source, status):
    mrplug.save_image(scan.mask, "mrtrix-tmp-abcdef.mif", strides="-3,1,2")
    done = run_program("amp2sh", source, "sh.mif", "-strides", "-", input="mrtrix-tmp-abcdef.mif\n")
    assert done.returncode == status
    assert not Path("mrtrix-tmp-abcdef.mif").exists()
    assert status or mrplug.load_image("sh.mif").header.aligned().strides[:3] == (-3, 1, 2)
