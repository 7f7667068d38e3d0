"""A third party's plugin, as it could be written for release 0.1.0. It must not be changed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import jax.numpy as jnp
import numpy as np

import mrplug
from mrplug import Context, FileIn, FileOut, ImageIn, ImageOut, Kernel, Option, Output


def scaled(values, *, factor, first):
    return {"scaled": factor * values[:first], "sum": values.sum(), "bright": values[0] > 0}


def doubtful(values):
    return {"sum": jnp.zeros_like(values[0]), "redo": values[0] > 0}


def sure(values):
    return {"sum": values.sum(axis=0)}


@dataclass(frozen=True)
class Group:
    factor: Annotated[float, Option("Scale.", 0, 9, "F", "Scaling", "times")] = 1.0


def voxels(
    ctx: Context,
    image: Annotated[ImageIn, "In."],
    out: Annotated[ImageOut, "Out."],
    total: Annotated[ImageOut | None, "Sums."] = None,
    *,
    group: Group,
    table: mrplug.GradientOptions,
    mask: mrplug.MaskOption = None,
    shells: mrplug.ShellsOption = None,
    strides: mrplug.StridesOption = None,
) -> None:
    """Use the members for images and kernels."""
    assert ctx.is_image(image) and not ctx.is_tractogram(image)
    scan = ctx.open_image(image)
    (shell,) = mrplug.select_shells(ctx, table.read(ctx, scan), wanted=shells)
    assert mrplug.read_directions(ctx, scan.with_entries(directions="0,0,2")).shape[1] == 3
    kernel = Kernel(scaled, {"factor": group.factor, "first": 2}, float64=False, block=500)
    output = Output(out, strides, "float64", {"made": "here"}, same_volumes=False)
    assert output.header(ctx, scan, 2).shape == (*scan.shape[:3], 2)
    counts = ctx.map_voxels(kernel, [scan], {"scaled": output, "sum": None}, mask=mask, fill=-1.0)
    ctx.print(f"{counts['bright']} {shell.bvalue:.0f}")
    again = Kernel(doubtful, fallback=Kernel(sure, float64=True, broadcasts=True))
    ctx.map_voxels(again, scan, {"sum": total})
    for slab in ctx.scan_voxels(kernel, scan):
        sums = slab.results["sum"].reshape(-1)
        where = slab.indices(np.arange(len(sums)))
        np.testing.assert_allclose(sums, scan.data[tuple(where.T)].sum(axis=1), rtol=1e-5)
    assert ctx.call(Kernel(sure), np.ones((4, 2), np.float32))["sum"].tolist() == [4, 4]


def files(
    ctx: Context,
    tracks: Annotated[FileIn, "In."],
    numbers: Annotated[FileIn, "In."],
    text: Annotated[FileOut, "Out."],
    prefix: Annotated[mrplug.PrefixOut, "Out."],
) -> None:
    """Use the members for other files."""
    assert ctx.is_tractogram(tracks) and not ctx.is_image(tracks)
    lines = ctx.open_tractogram(tracks)

    def count(positions, batch):
        assert isinstance(batch, mrplug.Streamlines) and len(batch) == len(positions)
        assert np.isnan(batch.points[batch.starts + batch.counts]).all()
        return batch.counts.sum()

    assert sum(lines.map(ctx, count)) == lines.counts.sum()
    members = np.array([2, 0])
    assert sum(lines.map(ctx, count, members, most=1, window=4096)) == lines.counts[members].sum()
    ctx.write_tractogram(lines, f"{prefix}all.tck")
    ctx.write_subsets(lines, [([f"{prefix}a.tck", f"{prefix}b.tck"], np.array([0, 2]))])
    rows = ctx.read_numbers(numbers, column=False)
    assert isinstance(rows, mrplug.Rows) and str(numbers) in rows.name
    assert (rows.starts[:2].tolist(), rows.lines.tolist()) == ([0, 3], [1, 3])
    assert rows.table(2).shape == (3, 2)
    rows.refuse(rows.values < 0, "is negative")
    assert mrplug.read_directions(ctx, numbers).shape == (2, 3)
    assert mrplug.read_directions(ctx, rows).shape == (2, 3)
    with ctx.create(text) as file:
        file.write(b"created")
    Path(ctx.reserve(f"{prefix}reserved.txt")).write_text("reserved")
    image = mrplug.Image.from_array(np.ones((2, 2, 2)), np.eye(4))
    ctx.write_image(image, ctx.reserve_image(Path(f"{prefix}ones.mif")))
    ctx.write_image(image, Output(ctx.reserve_image(Path(f"{prefix}ones.nii")), datatype="uint8"))


def talk(
    ctx: Context,
    words: Annotated[list[str], "Words."],
    *,
    flag: Annotated[bool, "A flag."] = False,
    count: Annotated[int, Option(help="A count.", min=1, max=5)] = 1,
    folder: Annotated[Path | None, "A path."] = None,
    kind: Annotated[Literal["a", "b"], "A choice."] = "a",
    pair: Annotated[tuple[int, str] | None, "Two values."] = None,
    many: Annotated[list[float] | None, "Repeated."] = None,
    ints: Annotated[mrplug.IntList | None, "A list."] = None,
    floats: Annotated[mrplug.FloatList | None, "A list."] = None,
) -> None:
    """Use the members for messages, threads and settings."""
    ctx.print(repr([words, flag, count, folder.name, kind, pair, many, list(ints), list(floats)]))
    ctx.warn("warned")
    ctx.say("said")
    ctx.info("informed")
    with ctx.progress("counting", 3) as advance:
        assert list(ctx.parallel(abs, [-1, 2, -3])) == [1, 2, 3]
        advance(3)
    assert (ctx.threads, ctx.force, ctx.device) == (2, True, "cpu")
    assert (ctx.words[0], ctx.warnings, ctx.strict, ctx.parent) == ("talk", ["warned"], False, None)
    assert ctx.settings.text("Mine", "") == "1" and ctx.settings.number("Mine", 0) == 1
    assert ctx.settings.flag("Mine", False)
    assert "talk" in ctx.history
    assert ctx.with_history({"a": "b"}) == {"a": "b", "command_history": ctx.history}
    assert Path(ctx.locate(folder)).absolute() == folder.absolute()
    ctx.note_input(__file__)
    assert __file__ in ctx.inputs
    ctx.check_environment()
    ctx.check_stop()
    assert "released_plugin" in ctx.run("plugins").stdout


def use(ctx):
    """A format gets the run's whole context."""
    assert isinstance(ctx, Context) and ctx.threads >= 1
    assert list(ctx.parallel(abs, [-1])) == [1] and ctx.is_image("a.npz")
    ctx.info(ctx.history)


def read_image(ctx, path):
    use(ctx)
    ctx.warn("read an array")
    return mrplug.Image.from_array(**np.load(path))


def write_image(ctx, image, path):
    use(ctx)
    np.savez(path, data=image.data, affine=image.affine)
    path.with_suffix(".note").write_text("a second file")


def read_link(ctx, path):
    return ctx.open_image(path.read_text())


def refuse(ctx, image, path):
    raise ValueError("links are read only")


def read_lines(ctx, path):
    use(ctx)
    return mrplug.Tractogram.from_streamlines(ctx.read_numbers(path).table(6).reshape(-1, 2, 3))


def write_lines(ctx, tractogram, path):
    use(ctx)
    np.savetxt(path, [line[[0, -1]].ravel() for line in tractogram])


@mrplug.hookimpl
def mrplug_commands():
    return [voxels, files, talk]


@mrplug.hookimpl
def mrplug_image_formats():
    return [
        mrplug.ImageFormat(
            (".npz",), read_image, write_image, lambda path: [path, path.with_suffix(".note")]
        ),
        mrplug.ImageFormat(suffixes=(".link",), read=read_link, write=refuse, any_layout=True),
        mrplug.ImageFormat(
            (".bare",), read_link, refuse, preamble=lambda header: b"%3d " % header.volumes
        ),
    ]


@mrplug.hookimpl
def mrplug_tractogram_formats():
    return [mrplug.TractogramFormat((".ends",), read_lines, write_lines)]
