"""Compute maps such as FA, MD, directions and kurtosis from a tensor image."""

from typing import Annotated, Literal

import mrplug
import mrplug_tensor
from mrplug import Context, FileIn, ImageIn, ImageOut, IntList, MaskOption, MrplugError, Option

MAPS = "Tensor maps"
EIGEN = "Eigenvalues and eigenvectors"
KURTOSIS = "Kurtosis maps"
Map = ImageOut | None


def tensor2metric(
    ctx: Context,
    tensor: Annotated[ImageIn, "The diffusion tensor, as dwi2tensor writes it."],
    *,
    mask: MaskOption = None,
    adc: Annotated[Map, Option("Mean diffusivity (MD).", group=MAPS)] = None,
    fa: Annotated[Map, Option("Fractional anisotropy.", group=MAPS)] = None,
    ad: Annotated[Map, Option("Axial diffusivity: the highest eigenvalue.", group=MAPS)] = None,
    rd: Annotated[Map, Option("Radial diffusivity: the other two's mean.", group=MAPS)] = None,
    cl: Annotated[Map, Option("Westin's linearity.", group=MAPS)] = None,
    cp: Annotated[Map, Option("Westin's planarity.", group=MAPS)] = None,
    cs: Annotated[Map, Option("Westin's sphericity.", group=MAPS)] = None,
    na: Annotated[Map, Option("Norm of the deviatoric tensor.", group=MAPS)] = None,
    mo: Annotated[Map, Option("Its mode, from -1 (planar) to 1 (linear).", group=MAPS)] = None,
    value: Annotated[Map, Option("The eigenvalues that -num selects.", group=EIGEN)] = None,
    vector: Annotated[Map, Option("Their eigenvectors, in scanner axes.", group=EIGEN)] = None,
    num: Annotated[IntList, Option("Ranks by magnitude, from 1 to 3.", 1, 3, group=EIGEN)] = (1,),
    modulate: Annotated[
        Literal["none", "fa", "eigval"], Option("What scales each eigenvector.", group=EIGEN)
    ] = "fa",
    dkt: Annotated[ImageIn | None, Option("The kurtosis tensor to read.", group=KURTOSIS)] = None,
    mk: Annotated[Map, Option("Mean kurtosis.", group=KURTOSIS)] = None,
    ak: Annotated[Map, Option("Kurtosis along the principal axis.", group=KURTOSIS)] = None,
    rk: Annotated[Map, Option("Mean kurtosis across that axis.", group=KURTOSIS)] = None,
    mk_dirs: Annotated[
        FileIn | None, Option("Directions for -mk. Default: 300 spread evenly.", group=KURTOSIS)
    ] = None,
    rk_ndirs: Annotated[
        int, Option("Number of directions for -rk.", 1, 10_000, group=KURTOSIS)
    ] = 300,
) -> None:
    """Compute maps such as FA, MD, directions and kurtosis from a tensor image.

    All maps come from one pass. A zero tensor gives zero in every map. The sign of an eigenvector
    means nothing. Tensors from FSL, DIPY or ANTs need tensorconvert first; there is a warning if
    the file or its values show that they are such.

    Examples:
      mrplug tensor2metric dt.mif -fa fa.mif -adc md.mif -vector v1.mif
      mrplug tensor2metric dt.mif -dkt dkt.mif -mk mk.mif -mask mask.mif

    References:
      Basser and Pierpaoli, J Magn Reson B 111:209, 1996 (FA)
      Westin et al., Proc ISMRM 5:1742, 1997 (shape)
      Ennis and Kindlmann, Magn Reson Med 55:136, 2006 (norm and mode)
      Jensen and Helpern, NMR Biomed 23:698, 2010 (kurtosis)
    """
    outputs = {"adc": adc, "fa": fa, "ad": ad, "rd": rd, "cl": cl, "cp": cp, "cs": cs, "na": na}
    outputs |= {"mo": mo, "value": value, "vector": vector, "mk": mk, "ak": ak, "rk": rk}
    names = [name for name, path in outputs.items() if path]
    if not names:
        raise MrplugError(f"no output was asked for; give any of -{', -'.join(outputs)}")
    image = ctx.open_image(tensor)
    images = [mrplug_tensor.as_tensor(ctx, image)]
    if mk or ak or rk:
        if dkt is None:
            raise MrplugError("-mk, -ak and -rk need the kurtosis tensor; give it with -dkt")
        images.append(ctx.open_image(dkt))
        if (count := images[1].volumes) != 15:
            raise MrplugError(
                f"{dkt}: a kurtosis tensor has 15 volumes, but this image has {count}"
            )
    elif dkt:
        ctx.warn("-dkt has no effect without -mk, -ak or -rk")
    along = mrplug.read_directions(ctx, mk_dirs) if mk_dirs else None
    kernel = mrplug_tensor.api.metric_kernel(names, num, modulate, along, rk_ndirs)
    ctx.map_voxels(kernel, images, outputs, mask=mask)
    mrplug_tensor.check_order(ctx, image)
