#!/bin/bash
# Ten ordinary steps, written for MRtrix3. Run it as it is, or under `mrplug exec`:
#   script.sh SCAN MASK FOLDER [-grad FILE | -fslgrad BVECS BVALS]
# The gradient options are needed only if the scan's header has no table.
set -e
scan=$1 mask=$2 out=$3
shift 3
mkdir -p "$out"

dwi2tensor "$scan" "$out/dt.mif" -mask "$mask" "$@"
tensor2metric "$out/dt.mif" -fa "$out/fa.mif" -adc "$out/md.mif" -rd "$out/rd.mif" -mask "$mask"
mrcalc "$out/fa.mif" 0.3 -gt "$out/white.mif" -datatype bit
tensor2metric "$out/dt.mif" -vector "$out/v1.mif" -mask "$out/white.mif"
mrconvert "$out/fa.mif" "$out/fa.nii.gz"
amp2sh "$scan" "$out/sh.mif" "$@"
sh2peaks "$out/sh.mif" "$out/peaks.mif" -num 2 -mask "$out/white.mif"
peaks2amp "$out/peaks.mif" "$out/amplitudes.mif"
mrconvert "$out/amplitudes.mif" "$out/first.mif" -coord 3 0 -axes 0,1,2
mrcalc "$out/first.mif" "$out/fa.mif" -mult "$out/weighted.mif"
