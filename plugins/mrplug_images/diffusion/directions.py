"""How evenly a set of directions covers the sphere."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import mrplug
from mrplug import Context, GradientOptions, MrplugError, maths

MAX_DIRECTIONS = 5000
MODELS = {"b": "Bipolar", "u": "Unipolar"}
MODERATE, STRONG = 0.1, 0.4  # asymmetries


def run(
    ctx: Context,
    path: Path,
    gradients: GradientOptions,
    shells: Sequence[float] | None,
    selection: str | None,
) -> None:
    for title, vectors in _sets(ctx, path, gradients, shells, selection is None):
        if len(vectors) > MAX_DIRECTIONS:
            raise MrplugError(
                f"{title}: has {len(vectors):,} directions; the limit is {MAX_DIRECTIONS:,}"
            )
        measures = _measures(vectors)
        if selection is None:
            ctx.print(_report(title, vectors, measures))
        else:
            names = selection.replace(",", " ").split()
            ctx.print("".join(f"{_chosen(name, title, vectors, measures):g} " for name in names))


def _sets(
    ctx: Context, path: Path, gradients: GradientOptions, shells: Sequence[float] | None, full: bool
) -> Iterator[tuple[str, np.ndarray]]:
    if ctx.is_image(path):
        table = gradients.read(ctx, ctx.open_image(path, prefetch=False))
    else:
        rows = ctx.read_numbers(path)
        plain = rows.table(2, 3, 4).shape[1] < 4
        if gradients.grad or gradients.fslgrad or (plain and shells):
            ctx.warn(f"the directions are from {path}, so the options for a table have no effect")
        if plain:
            yield str(path), mrplug.read_directions(ctx, rows)
            return
        table = replace(gradients, grad=path, fslgrad=None).read(ctx, None)
    found = mrplug.select_shells(ctx, table, shells)
    if not found:
        raise MrplugError(f"{table.name}: there is no shell; too few directions share a b-value")
    for shell in found:
        if not shell.is_bzero or shells or len(found) == 1:
            yield f"{path} (b={shell.bvalue:.17g})", table.directions[shell.volumes]
        elif full:
            ctx.print(f"{path} (b=0) [ {len(shell.volumes)} volumes ]\n")


def _measures(vectors: np.ndarray) -> dict[str, float]:
    """By the names that `-output` takes, but for the condition numbers."""
    each: dict[str, list[float]] = {"un": [], "bn": [], "ue": [], "be": []}
    with np.errstate(divide="ignore"):
        for index, vector in enumerate(vectors):
            others = np.delete(vectors, index, axis=0)
            cosines = np.clip(others @ vector, -1, 1)
            same, opposite = (1 / np.linalg.norm(vector + s * others, axis=1) for s in (-1, 1))
            each["un"].append(np.degrees(np.arccos(cosines.max(initial=-1))))
            each["bn"].append(np.degrees(np.arccos(abs(cosines).max(initial=-1))))
            each["ue"].append(same.sum())
            each["be"].append(same.sum() + opposite.sum())
    measures = {"n": len(vectors), "asym": float(np.linalg.norm(vectors.mean(axis=0)))}
    for name, values in each.items():
        measures |= {
            name: sum(values) / len(values),
            f"{name}-": min(values),
            f"{name}+": max(values),
        }
    return measures | {f"{model}et": sum(each[f"{model}e"]) / 2 for model in MODELS}


def _condition(vectors: np.ndarray, lmax: int) -> float:
    return float(np.linalg.cond(maths.sh_basis(vectors, lmax)))


def _chosen(name: str, title: str, vectors: np.ndarray, measures: dict[str, float]) -> float:
    if name.lower() in measures:
        return measures[name.lower()]
    if not re.fullmatch(r"(?i)sh[0-9]{1,9}", name):
        raise MrplugError(f'-output: there is no measure "{name}"; see -help')
    lmax, most = int(name[2:]), maths.sh_lmax(len(vectors))
    if lmax not in range(2, most + 1, 2):
        raise MrplugError(
            f"{title}: {name} needs an even degree from 2 to what {len(vectors)} directions "
            f"allow, which is {most}"
        )
    return _condition(vectors, lmax)


def _report(title: str, vectors: np.ndarray, measures: dict[str, float]) -> str:
    """Scripts search these lines, so their labels are MRtrix3's."""

    def spread(name: str) -> str:
        mean, least, most = (measures[name + end] for end in ("", "-", "+"))
        return f"mean = {mean:g}, range [ {least:g} - {most:g} ]"

    lines = [f"{title} [ {len(vectors)} directions ]", ""]
    for key, model in MODELS.items():
        lines += [
            f"  {model} electrostatic repulsion model:",
            f"    nearest-neighbour angles: {spread(key + 'n')}",
            f"    energy: total = {measures[key + 'et']:g}, {spread(key + 'e')}",
            "",
        ]
    most, asymmetry = maths.sh_lmax(len(vectors)), measures["asym"]
    conditions = "".join(f"{_condition(vectors, lmax):g} " for lmax in range(2, most + 1, 2))
    lines += [
        "  Spherical Harmonic fit:",
        f"    condition numbers for lmax = 2 -> {most}: [ {conditions}]",
        "",
        "  Asymmetry of sampling:",
        f"    norm of mean direction vector = {asymmetry:g}",
    ]
    if asymmetry >= MODERATE:
        degree = "strongly" if asymmetry >= STRONG else "moderately"
        lines.append(
            f"    WARNING: sampling is {degree} asymmetric - eddy currents are harder to correct"
        )
    return "\n".join(lines) + "\n"
