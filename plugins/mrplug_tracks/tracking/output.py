"""Writing a run's streamlines and seeds as they are made."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from mrplug import Context
from mrplug_tracks.header_text import as_entry
from mrplug_tracks.tracking.engine.assembly import Attempts
from mrplug_tracks.tracking.header import header_entries
from mrplug_tracks.tracking.run import TrackingRun

COLUMNS = "Track_index,Seed_index,Pos_x,Pos_y,Pos_z,"


def write_run(ctx: Context, run: TrackingRun, tracks: Path, seeds: Path | None) -> None:
    entries = header_entries(run) | ({"seed_output": as_entry(seeds)} if seeds else {})
    with ExitStack() as files:
        out = files.enter_context(ctx.create_tractogram(tracks, entries, template=run.source))
        table = files.enter_context(ctx.create(seeds)) if seeds else None
        if table:
            table.write(f"# {ctx.history}\n#{COLUMNS}\n".encode())
        for batch in run.batches():
            if table:
                table.write(_seed_rows(batch, out.count).encode())
            out.append(batch.points, batch.counts)
        out.entries["total_count"] = str(run.tally.streamlines)


def _seed_rows(batch: Attempts, first: int) -> str:
    rows = enumerate(zip(batch.seed_indices.tolist(), batch.seeds.tolist()), first)
    return "".join(f"{k},{index},{x:.9g},{y:.9g},{z:.9g},\n" for k, (index, (x, y, z)) in rows)
