"""The levels of a template: average the subjects, register each to the average, and centre them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrplug import Context, Header
from mrplug_registration.engine import Engine
from mrplug_registration.grids import common_grid
from mrplug_registration.linear.halves import translation
from mrplug_registration.matching.lattice import Lattice, resampled
from mrplug_registration.matching.sides import moved
from mrplug_registration.pairs import volumes_needed
from mrplug_registration.plans import ScaleLevel, Stage
from mrplug_registration.template import tasks
from mrplug_registration.template.averaging import average, put
from mrplug_registration.template.tasks import Group
from mrplug_space import average_transforms

PADDING = 2  # voxels around the subjects' grids
MARGIN = 0.04  # of the brains' extent, around them on the grid of the levels
Task = Callable[[Context, Engine, Any, int], Any]


def _on_worker(ctx: Context, shared: tuple[Task, Any], number: int) -> Any:
    task, given = shared
    return task(ctx, Engine.of(ctx), given, number)


@dataclass(frozen=True)
class Crew:
    """Does a task for each of `count` subjects: here, or with `spread` on a cluster."""

    ctx: Context
    engine: Engine
    count: int
    spread: Callable[..., Iterator[Any]] | None

    def each(self, task: Task, shared: Any, *, threaded: bool = False) -> Iterator[Any]:
        """With `threaded`, the subjects take turns, so that only one is in memory."""
        numbers = range(self.count)
        if self.spread:
            return self.spread(_on_worker, numbers, (task, shared))
        if threaded:
            return (task(self.ctx, self.engine, shared, number) for number in numbers)
        own = replace(self.engine, threads=max(self.engine.threads // self.count, 1))
        return self.ctx.parallel(lambda number: task(self.ctx, own, shared, number), numbers)


def lay_out(
    crew: Crew, group: Group, headers: Sequence[Header], how: str, voxel: Sequence[float] | None
) -> tuple[Group, Header]:
    """The group in its first alignment, and the grid of the finished template."""
    points = np.array(list(crew.each(tasks.survey, (group, how))))
    offsets = points[:, 0] - points[:, 0].mean(axis=0)
    matrices = np.array([translation(offset) for offset in offsets])
    grid = common_grid(headers, list(matrices), PADDING, voxel)

    corners = (points[:, 1:] - offsets[:, None]).reshape(-1, 3)
    side = float(np.ptp(corners, axis=0).max())
    middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
    voxels, margin = moved(np.linalg.inv(grid.affine), corners), MARGIN * side / min(grid.spacing)
    low = np.maximum(np.floor(voxels.min(axis=0) - margin), 0)
    high = np.minimum(np.ceil(voxels.max(axis=0) + margin) + 1, grid.shape)
    working = grid.with_grid((high - low).astype(int).tolist(), grid.affine @ translation(low))
    cube = Lattice(tuple(middle.tolist()), side * (1 + MARGIN), 1)
    return replace(group, grid=working, cube=cube, matrices=matrices), grid


def build(
    crew: Crew,
    group: Group,
    stages: Sequence[Stage],
    weights: Mapping[str, Sequence[float]],
    *,
    median: bool,
) -> Group:
    """Run the levels that the checkpoint does not have yet, and warn of doubtful subjects."""
    ctx, faults = crew.ctx, [""] * crew.count
    levels = [(stage, level) for stage in stages for level in stage.levels]
    if saved := group.checkpoint.load("state"):
        done, faults = int(saved["done"]), saved["faults"].tolist()
        group = replace(group, done=done, matrices=saved["matrices"], drift=saved.get("drift"))
        ctx.say(f"resuming after level {done} of {len(levels)}")
    for stage, level in levels[group.done :]:
        title = f"level {group.done + 1} of {len(levels)}: {stage.kind} at scale {level.scale:g}"
        ctx.say(title)
        contrasts = [c._replace(weight=w) for c, w in zip(group.contrasts, weights[stage.kind])]
        volumes = volumes_needed(contrasts, [replace(stage, levels=[level])])
        with ctx.progress(title, 2 * crew.count) as advance:
            group = replace(group, contrasts=contrasts, volumes=volumes)
            group, faults = _one_level(crew, group, stage, level, advance, median=median)
        state = {"done": group.done, "matrices": group.matrices, "faults": faults}
        group.checkpoint.save(
            "state", state | ({} if group.drift is None else {"drift": group.drift})
        )
    for member, fault in zip(group.members, faults):
        if fault:
            ctx.warn(
                f"the registration of {member.images[0]} to the template may have failed: {fault}"
            )
    return group


def _one_level(
    crew: Crew,
    group: Group,
    stage: Stage,
    level: ScaleLevel,
    advance: Callable[[int], None],
    *,
    median: bool,
) -> tuple[Group, list[str]]:
    assert group.grid
    for _ in crew.each(tasks.move, group):
        advance(1)
    size = sum(group.volumes) * group.grid.voxels
    # A median of all but one cannot be had from that of all.
    found = average_moved(crew, group, size, median=median and not group.leave_one_out)
    crew.engine.map(
        lambda each: put(group.file(each[0]), each[1]), zip(("average", "known"), found)
    )
    del found
    matrices, faults = [], []
    for matrix, own in crew.each(tasks.align, (group, stage, level)):
        matrices.append(matrix)
        faults.append("; ".join(own))
        advance(1)
    group = replace(group, done=group.done + 1)
    if stage.kind == "nonlinear":
        return replace(group, drift=crew.engine.run(lambda: _mean_shift(group))), faults
    back = np.linalg.inv(average_transforms(matrices))
    return replace(group, matrices=np.array(matrices) @ back), faults


def average_moved(
    crew: Crew, group: Group, size: int, *, median: bool
) -> tuple[np.ndarray, np.ndarray]:
    paths = [group.file(number) for number in range(crew.count)]
    return average(crew.engine, paths, [m.weight for m in group.members], size, median=median)


def _mean_shift(group: Group) -> np.ndarray:
    total = np.zeros((3, 1, 1, 1), np.float32)
    for number in range(len(group.members)):
        shift = group.checkpoint.load(group.shift_name(number))["shift"]
        count = max(total.shape[1], shift.shape[1])
        total = resampled(total, count) + resampled(shift, count)
    return total / len(group.members)
