"""DIPY's weighted tensor fit, files in and out: `python dipy_tensor.py DWI GRAD MASK OUTPUT`."""

import sys

import nibabel as nib
import numpy as np
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel

if __name__ == "__main__":
    dwi, grad, mask, output = sys.argv[1:]
    scan, table = nib.load(dwi), np.loadtxt(grad)
    model = TensorModel(gradient_table(table[:, 3], bvecs=table[:, :3]), fit_method="WLS")
    fit = model.fit(scan.get_fdata(dtype=np.float32), mask=nib.load(mask).get_fdata() > 0)
    tensors = fit.lower_triangular()[..., [0, 2, 5, 1, 3, 4]].astype(np.float32)
    nib.save(nib.Nifti1Image(tensors, scan.affine), output)
