"""Grouping volumes into shells by b-value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.base.messages import Reporter
from mrplug.dwi.gradients import Gradients

MIN_VOLUMES = 3
# A b-value picks a shell that it misses only if every other is this many times as far.
CLEARLY = 5


@dataclass(frozen=True, eq=False)
class Shell:
    """Volumes that share a b-value; `bvalue` is their mean."""

    volumes: np.ndarray
    bvalue: float
    is_bzero: bool

    def __str__(self) -> str:
        return f"b={self.bvalue:.0f} ({len(self.volumes)} volumes)"


def find_shells(gradients: Gradients) -> list[Shell]:
    """The shells by rising b-value, with b=0 first if present. Stray volumes are in none.

    This is density clustering (DBSCAN) on one axis: a volume with enough neighbours is a core,
    cores that are neighbours share a shell, and any other volume joins the nearest core in reach.
    """
    bvalues, epsilon = gradients.bvalues, gradients.epsilon
    weighted = np.flatnonzero(~gradients.is_bzero)
    values = bvalues[weighted]
    ordered = np.sort(values)
    above = np.searchsorted(ordered, ordered + epsilon)
    cores = ordered[above - np.searchsorted(ordered, ordered - epsilon, "right") >= MIN_VOLUMES]
    groups = [np.flatnonzero(gradients.is_bzero)]
    if len(cores):
        labels = np.cumsum(np.diff(cores, prepend=cores[0]) >= epsilon)
        nearest = np.searchsorted((cores[1:] + cores[:-1]) / 2, values)
        label = np.where(abs(values - cores[nearest]) < epsilon, labels[nearest], -1)
        groups += [weighted[label == k] for k in range(labels[-1] + 1)]
    return [Shell(g, float(bvalues[g].mean()), k == 0) for k, g in enumerate(groups) if len(g)]


def select_shells(
    ctx: Reporter, gradients: Gradients, wanted: Sequence[float] | None = None
) -> list[Shell]:
    """The shells that `-shells` asks for, or all of them; warns of volumes that are in none."""
    shells = find_shells(gradients)
    stray = sorted(set(range(len(gradients))).difference(*(s.volumes.tolist() for s in shells)))
    if stray:
        listed = ", ".join(f"{k} (b={gradients.bvalues[k]:.0f})" for k in stray[:8])
        ctx.warn(
            f"{gradients.name}: {len(stray)} of the volumes belong to no shell, which takes "
            f"{MIN_VOLUMES} with like b-values: {listed}{', ...' * (len(stray) > 8)}"
        )
    ctx.info(f"shells: {', '.join(map(str, shells))}")
    if wanted is None:
        return shells
    chosen = [_pick(ctx, gradients, shells, bvalue) for bvalue in wanted]
    return [shell for shell in shells if shell in chosen]


def _pick(ctx: Reporter, gradients: Gradients, shells: list[Shell], bvalue: float) -> Shell:
    if bvalue < 0:
        raise MrplugError(f"-shells: the b-value {bvalue:g} is negative")
    alike = [shell for shell in shells if shell.is_bzero == (bvalue <= gradients.bzero_threshold)]
    for shell in alike:
        values = gradients.bvalues[shell.volumes]
        if shell.is_bzero or values.min() - 1 <= bvalue <= values.max() + 1:
            return shell
    if alike:
        nearest = min(alike, key=lambda shell: abs(shell.bvalue - bvalue))
        miss = abs(nearest.bvalue - bvalue)
        others = [abs(shell.bvalue - bvalue) for shell in shells if shell is not nearest]
        if miss < gradients.epsilon or CLEARLY * miss < min([bvalue, *others]):
            ctx.warn(f"{gradients.name}: no shell at b={bvalue:g}; using the nearest, {nearest}")
            return nearest
    found = ", ".join(map(str, shells)) or "none"
    raise MrplugError(f"{gradients.name}: no shell at b={bvalue:g}; the shells are {found}")
