"""Show a 5TT image as one volume of grey shades."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Context, ImageIn, ImageOut, Option, command


@command(name="5tt2vis")
def shade(
    ctx: Context,
    tissues_in: Annotated[ImageIn, "The five-tissue-type (5TT) image."],
    output: Annotated[ImageOut, "The image to look at."],
    *,
    bg: Annotated[float, Option("The shade of what is no tissue.", 0, 1)] = 0.0,
    cgm: Annotated[float, Option("The shade of cortex.", 0, 1)] = 0.5,
    sgm: Annotated[float, Option("The shade of deep grey matter.", 0, 1)] = 0.75,
    wm: Annotated[float, Option("The shade of white matter.", 0, 1)] = 1.0,
    csf: Annotated[float, Option("The shade of CSF.", 0, 1)] = 0.15,
    path: Annotated[float, Option("The shade of pathology.", 0, 10)] = 2.0,
) -> None:
    """Show a 5TT image as one volume of grey shades.

    Each voxel mixes the shades of its tissues by their fractions. With the default shades, the
    result looks like a T1-weighted image.

    Examples:
      mrplug 5tt2vis 5tt.mif shaded.mif
    """
    image = ctx.open_image(tissues_in, exact=True)
    anatomy.tissues.shading.write_shaded(ctx, image, (cgm, sgm, wm, csf, path), bg, output)
