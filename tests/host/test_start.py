"""What makes a start cheap changes nothing that a program can see."""

import dis
import importlib.metadata
import subprocess
import sys

from mrplug.cli import distributions
from mrplug.compute import fingerprint

DEFERRED_AND_USED = """
import sys
from mrplug.cli import imports
imports.economise()
import jax, nibabel, scipy
assert "scipy._lib" not in sys.modules
import scipy.special
from nibabel.streamlines import Tractogram
assert scipy.special.gamma(5) == 24 and scipy.linalg.norm([3, 4]) == 5 and scipy.__version__
assert not hasattr(scipy, "absent") and len(Tractogram()) == 0
assert jax.eval_shape(jax.nn.relu, 1.0).shape == ()
"""


def test_deferred_modules_run_when_they_are_used():
    subprocess.run([sys.executable, "-c", DEFERRED_AND_USED], check=True)


def test_installed_packages_are_described_as_python_describes_them():
    def described(each):
        found = each.metadata
        quick = each.name, each.version, found.get("Name"), list(each.entry_points)
        return quick, found["Metadata-Version"], found.get_all("Requires-Dist"), list(found)

    ours = list(map(described, distributions.find(importlib.metadata.DistributionFinder.Context())))
    assert ours == list(map(described, importlib.metadata.distributions()))
    assert len(ours) > 10


def test_the_globals_of_code_are_those_that_dis_finds():
    many = " + ".join(f"name{k}.part{k}()" for k in range(300))
    for code in (compile(many, "", "eval"), eval(f"lambda: {many}").__code__):
        steps = dis.get_instructions(code)
        expected = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        assert list(fingerprint._globals_read(code)) == expected
        assert len(expected) == 300
