"""`nox` lints and tests; `nox -s bench` measures; `nox -s docs` rewrites the references."""

import os
import shutil
import sys

import nox

nox.options.sessions = ["lint", "tests", "newest"]
nox.options.default_venv_backend = "uv|venv"
nox.options.reuse_venv = "yes"


def install(session: nox.Session, group: str) -> None:
    # Without bytecode, every start of the program would take seconds longer.
    session.env.update(UV_COMPILE_BYTECODE="1", PYTHONDONTWRITEBYTECODE=None)
    needs = nox.project.dependency_groups(nox.project.load_toml("pyproject.toml"), group)
    session.install("-e", ".[cluster,plot,trx]", *needs)


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff, mypy and import-linter."""
    install(session, "lint")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports")


@nox.session
def tests(session: nox.Session) -> None:
    """Run pytest; arguments after `--` go to it."""
    install(session, "test")
    session.env["OPENBLAS_NUM_THREADS"] = "1"  # each core already has a process
    processes = str(min(os.cpu_count() or 1, 4))
    # A file's tests share its fixtures and kernels, so they stay in one process.
    session.run("pytest", "-n", processes, "--dist", "loadfile", *session.posargs)


# A little of everything that leans on Python's or JAX's details.
NEWEST_TESTS = [
    *(f"tests/host/test_{name}.py" for name in ("start", "maths", "newest")),
    "tests/host/test_engine.py::test_an_option_that_xla_lacks_costs_no_other",
    "tests/host/test_exec.py::test_pipes_and_calls_side_by_side",
]


@nox.session(venv_backend="none")
def newest(session: nox.Session) -> None:
    """Run a few tests on the newest Python that has a JAX. That Python comes from conda-forge."""
    if not shutil.which("micromamba"):
        session.skip("micromamba is not installed")
    folder = os.path.abspath(".nox/newest")
    python, wanted = f"{folder}/bin/python", "python"
    packages = "-e", ".", "hypothesis", "pytest", "pytest-timeout"
    while True:
        shutil.rmtree(folder, ignore_errors=True)
        session.run("micromamba", "create", "-qy", "-p", folder, "-c", "conda-forge", wanted)
        version = str(session.run(python, "-V", silent=True)).split()[1].rpartition(".")[0]
        words = "-m", "uv", "pip", "install", "--compile", "--only-binary", "jaxlib", "-p", python
        try:
            session.run(sys.executable, *words, *packages)
            break
        except nox.command.CommandFailed:
            if version == "3.11":
                raise
            wanted = f"python<{version}"
    session.run(python, "-m", "pytest", *NEWEST_TESTS, env={"OPENBLAS_NUM_THREADS": "1"})


@nox.session
def slurm(session: nox.Session) -> None:
    """Run a recipe through a SLURM of its own. It needs root, and Debian's SLURM and munge."""
    install(session, "slurm")
    session.run("unshare", "--net", "--uts", "python", "-m", "tests.slurm", external=True)


@nox.session
def bench(session: nox.Session) -> None:
    """Time mrplug beside MRtrix3; `-- --help` lists the options."""
    install(session, "bench")
    session.run("python", "-m", "tests.benchmarks", *session.posargs)


@nox.session
def shares(session: nox.Session) -> None:
    """Measure how much of each long command is serial; `-- --help` lists the options."""
    install(session, "bench")
    session.run("python", "-m", "tests.benchmarks.shares", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Rewrite the references of the commands and of the Python API."""
    install(session, "test")
    session.run("python", "-m", "tests.docs.reference")
    session.run("python", "-m", "tests.docs.api")
