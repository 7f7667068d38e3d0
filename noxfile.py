"""`nox` lints and tests; `nox -s bench` measures; `nox -s docs` rewrites the command reference."""

import os

import nox

nox.options.sessions = ["lint", "tests"]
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


@nox.session
def bench(session: nox.Session) -> None:
    """Time mrplug beside MRtrix3; `-- --help` lists the options."""
    install(session, "bench")
    session.run("python", "-m", "tests.benchmarks", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Rewrite docs/commands.md from the commands' declarations."""
    install(session, "test")
    session.run("python", "-m", "tests.docs.reference")
