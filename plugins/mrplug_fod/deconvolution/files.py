"""The files of `dwi2fod`: all are read and checked before the first voxel is solved."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mrplug
from mrplug import Context, GradientOptions, Kernel, MrplugError, Output
from mrplug_fod import deconvolution
from mrplug_fod.deconvolution import models
from mrplug_fod.response_file import read_response


class FodFiles:
    """A scan, and the options of both algorithms."""

    def __init__(
        self,
        ctx: Context,
        dwi: Path,
        gradients: GradientOptions,
        *,
        mask: Path | None,
        lmax: Sequence[int] | None,
        directions: Path | None,
        predicted_signal: Path | None,
        strides: str | None,
        shells: Sequence[float] | None,
    ) -> None:
        self._ctx, self._mask, self._lmax, self._strides = ctx, mask, lmax, strides
        self._predicted = Output(predicted_signal, strides, same_volumes=True)
        self._image = ctx.open_image(dwi)
        self._scan = models.Shells(ctx, self._image.name, gradients.read(ctx, self._image), shells)
        self._along = mrplug.read_directions(ctx, directions) if directions else None
        if mask and (flags := ctx.open_image(mask)).volumes == 1:  # noqa: SIM102
            if not mrplug.voxel_mask(flags.data).any():
                raise MrplugError(f"{mask}: the mask is empty, so there is no voxel to deconvolve")

    def csd(
        self,
        response: Path,
        odf: Path,
        filter_file: Path | None,
        neg_lambda: float,
        norm_lambda: float,
        threshold: float,
        niter: int,
    ) -> None:
        model = self._scan.single_tissue(read_response(self._ctx, response), self._lmax)
        factors = self._read_filter(filter_file) if filter_file else models.DEFAULT_FILTER
        settings = models.CsdSettings(factors, neg_lambda, norm_lambda, threshold, niter)
        unsettled = self._run(
            deconvolution.kernels.csd_kernel(model, self._along, settings), model, [odf]
        )
        models.report_unsettled(self._ctx, self._image.name, unsettled, niter)

    def msmt_csd(
        self, pairs: Sequence[tuple[Path, Path]], neg_lambda: float, norm_lambda: float
    ) -> None:
        responses = [read_response(self._ctx, response) for response, _ in pairs]
        model = self._scan.multi_tissue(responses, self._lmax)
        kernel = deconvolution.kernels.msmt_kernel(model, self._along, neg_lambda, norm_lambda)
        self._run(kernel, model, [odf for _, odf in pairs])

    def _read_filter(self, path: Path) -> list[float]:
        numbers = self._ctx.read_numbers(path, column=True)
        numbers.refuse(~np.isfinite(numbers.values), "is not a usable number")
        return numbers.table(1).ravel().tolist()

    def _run(self, kernel: Kernel, model: models.ForwardModel, odfs: Sequence[Path]) -> int:
        """Write the outputs, and return the number of voxels that a limit on steps stopped."""
        whole = self._image.with_entries(dw_scheme=self._scan.gradients.text)
        # Only the volumes that are fitted are read, but the outputs speak of the whole scan.
        image = whole.select(model.volumes).with_entries(**whole.entries)
        outputs = {
            f"odf{k}": Output(odf, self._strides, same_volumes=False) for k, odf in enumerate(odfs)
        }
        outputs["predicted"] = self._predicted
        counts = self._ctx.map_voxels(kernel, image, outputs, mask=self._mask)
        models.report_unsolved(
            self._ctx, image.name, counts.get("broken", 0), counts.get("unsolved", 0)
        )
        return counts.get("unsettled", 0)
