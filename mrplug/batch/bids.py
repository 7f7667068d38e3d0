"""The diffusion scans of a BIDS dataset, and the description of a derived one.

A few patterns find the scans, which spares every run the index that a BIDS library would build.
"""

import json
import os
import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from mrplug.base.errors import MrplugError, blame
from mrplug.base.version import __version__
from mrplug.batch.selection import ignored_by_bids, reason_to_skip
from mrplug.host.context import Context
from mrplug.io.transaction import Transaction

SCAN = re.compile(r"sub-.+_dwi\.nii(\.gz)?", re.S)
BIDS_VERSION = "1.10.0"


def find_scans(ctx: Context, folder: Path, labels: Sequence[str]) -> list[str]:
    subjects = _subjects(folder, labels)
    found = {subject.name: _scans(subject) for subject in subjects}
    scans = [scan for own in found.values() for scan in own]
    if ignored := set(filter(ignored_by_bids(folder), scans)):
        ctx.say(f"leaving out {counted(len(ignored), 'image')} that .bidsignore names")
        scans = [scan for scan in scans if scan not in ignored]
    kept = []
    for scan in filter(_is_to_be_fitted, scans):
        if reason := reason_to_skip(ctx, scan):
            ctx.say(f"skipping {scan}: {reason}")
        else:
            kept.append(scan)
    if not kept:
        raise MrplugError(
            f"{folder}: no diffusion scans among {counted(len(subjects), 'subject')}; they must be "
            "named as in sub-01/dwi/sub-01_dwi.nii.gz or sub-01/ses-1/dwi/sub-01_ses-1_dwi.nii.gz"
        )
    ctx.say(
        f"found {counted(len(subjects), 'subject')} and {counted(len(kept), 'diffusion scan')} "
        f"in {folder}"
    )
    taken = set(kept)
    if empty := [name for name, own in found.items() if taken.isdisjoint(own)]:
        ctx.say(f"no diffusion scan for {', '.join(empty)}")
    if passed := [scan for scan in scans if not _is_to_be_fitted(scan)]:
        ctx.say(
            f"leaving out {counted(len(passed), 'image')} of phase, or of a real or imaginary "
            f"part, such as {passed[0]}"
        )
    if (better := folder / "derivatives" / "qsiprep").is_dir():
        ctx.say(f"these are the raw scans; -bids {better} would take the preprocessed ones")
    return list(map(str, kept))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _folders(parent: Path, prefix: str) -> list[Path]:
    with blame(parent):
        return sorted(p for p in parent.iterdir() if p.name.startswith(prefix) and p.is_dir())


def _subjects(folder: Path, labels: Sequence[str]) -> list[Path]:
    subjects = _folders(folder, "sub-")
    if not subjects:
        nested = sorted(path.parent for path in folder.glob("*/sub-*/"))
        hint = f"did you mean {nested[0]}?" if nested else "name the folder that holds them"
        raise MrplugError(f"{folder}: no subject folders (sub-01, ...) here; {hint}")
    words = " ".join(labels).replace(",", " ").split()
    if labels and not words:
        raise MrplugError("-participant_label: the label is empty")
    wanted = {f"sub-{word.removeprefix('sub-')}" for word in words}
    if unknown := sorted(wanted - {subject.name for subject in subjects}):
        raise MrplugError(
            f"{folder}: there is no {', '.join(unknown)}; its subjects run from "
            f"{subjects[0].name} to {subjects[-1].name}"
        )
    return [subject for subject in subjects if subject.name in wanted or not wanted]


def _scans(subject: Path) -> list[Path]:
    """Dangling links count, so that data which DataLad has not fetched are reported."""
    found: list[Path] = []
    for folder in (visit / "dwi" for visit in (subject, *_folders(subject, "ses-"))):
        if folder.is_dir():
            with blame(folder):
                found += sorted(path for path in folder.iterdir() if SCAN.fullmatch(path.name))
    return found


def _is_to_be_fitted(scan: Path) -> bool:
    return not re.search(r"_part-(phase|real|imag)_", scan.name)


def check_apart(out: Path, source: Path | None) -> None:
    if os.path.exists(out) and not os.path.isdir(out):
        raise MrplugError(f"{out}: -out must name a folder, and this is a file")
    if source and os.path.realpath(out) == os.path.realpath(source):
        raise MrplugError(
            f"{out}: the results are a dataset of their own; try -out {out}/derivatives/mrplug"
        )


def describe_derivatives(out: Path, source: Path | None) -> None:
    """Write dataset_description.json, unless there is one: its owner may have added to it."""
    path = out / "dataset_description.json"
    content: dict[str, object] = {
        "Name": "mrplug derivatives",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mrplug", "Version": __version__}],
    }
    if source:
        content["SourceDatasets"] = [{"URL": source.resolve().as_uri()}]
    with blame(out):
        os.makedirs(out, exist_ok=True)
    if not os.path.lexists(path):
        # Runs for single subjects may start side by side, and any one's file will do.
        with closing(Transaction(force=True)) as transaction, blame(path):
            Path(transaction.reserve(str(path))).write_text(json.dumps(content, indent=2) + "\n")
            with transaction.commit():
                pass
