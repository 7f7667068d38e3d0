"""SimpleITK's rigid mutual information: `python simpleitk_rigid.py MOVING FIXED OUT`.

The output is a matrix as mrregister writes it.
"""

import sys

import numpy as np
import SimpleITK as sitk

if __name__ == "__main__":
    moving, fixed = (sitk.ReadImage(path, sitk.sitkFloat32) for path in sys.argv[1:3])
    by_mass = sitk.CenteredTransformInitializerFilter.MOMENTS
    start = sitk.CenteredTransformInitializer(fixed, moving, sitk.Euler3DTransform(), by_mass)
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.25, 1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(2.0, 1e-3, 200, gradientMagnitudeTolerance=1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([4, 2, 1])
    method.SetInitialTransform(start)
    method.Execute(fixed, moving)
    matrix, flip = np.eye(4), np.diag([-1, -1, 1, 1])
    matrix[:3, :3] = np.reshape(start.GetMatrix(), (3, 3))
    matrix[:3, 3] = start.TransformPoint((0.0, 0.0, 0.0))
    np.savetxt(sys.argv[3], flip @ matrix @ flip)
