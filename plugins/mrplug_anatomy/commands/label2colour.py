"""Give each label of a parcellation a colour."""

from typing import Annotated

import mrplug_anatomy as anatomy
from mrplug import Context, FileIn, ImageIn, ImageOut
from mrplug_anatomy.commands._tables import table_option


def label2colour(
    ctx: Context,
    nodes_in: Annotated[ImageIn, "The labels: whole numbers, with 0 for none."],
    colour_out: Annotated[ImageOut, "Three volumes of red, green and blue, from 0 to 255."],
    *,
    lut: Annotated[FileIn | None, table_option("The look-up table with the colours.")] = None,
) -> None:
    """Give each label of a parcellation a colour.

    Without -lut, the colour follows from the label's number, so it is the same in every subject.

    Examples:
      mrplug label2colour nodes.mif colours.mif
    """
    table = anatomy.read_lookup_table(ctx, lut) if lut else None
    image = ctx.open_image(nodes_in, exact=True)
    anatomy.labels.colouring.write_colours(ctx, image, table, colour_out)
