"""Registration and templates, on the seeded cohort."""

import functools

import mrplug
from mrplug.testing import make_cohort

IMAGES = ("fod", "mask", "t1", "b0")


@functools.cache
def pair():
    """The moving subject and the anatomy that it is registered to."""
    cohort = make_cohort(1)
    return {"moving": cohort.subjects[0], "fixed": cohort.anatomy}


def _image(who, kind):
    return lambda workloads, path: mrplug.save_image(getattr(pair()[who], kind), path)


def _folder(count, size, kind):
    def make(workloads, path):
        path.mkdir()
        for number in range(count):
            subject = make_cohort(count, size).subjects[number]
            mrplug.save_image(getattr(subject, kind), path / f"subject{number}.mif")

    return make


MAKERS = {
    **{f"{who}_{k}.mif": _image(who, k) for who in ("moving", "fixed") for k in IMAGES},
    **{f"three_{kind}s": _folder(3, 6.0, kind) for kind in ("fod", "mask")},
    **{f"ten_{kind}s": _folder(10, 2.0, kind) for kind in ("fod", "mask")},
}
ROWS = []
