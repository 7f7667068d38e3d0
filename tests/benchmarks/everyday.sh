# Twenty everyday steps and a regridding, on the scan in the folder $1 and into the folder $2.
set -e
in=$PWD/$1
cd "$2"
# MRtrix3 rounds voxel sizes in a .mif, which would move the regridded scan; so they are made round.
mrconvert "$in/dwi.nii.gz" dwi.mif -fslgrad "$in/dwi.bvec" "$in/dwi.bval" -datatype float32 -vox 2.7
mrinfo dwi.mif -size -spacing -shell_bvalues >/dev/null
dwiextract dwi.mif -bzero bzeros.mif
mrmath bzeros.mif mean b0.nii.gz -axis 3
dwiextract dwi.mif -no_bzero - | mrmath - mean mean.mif -axis 3
mrthreshold mean.mif rough.mif
maskfilter rough.mif median - | maskfilter - connect -largest - | maskfilter - dilate mask.mif
mrcalc dwi.mif mask.mif -multiply masked.nii.gz
mrcalc mean.mif b0.nii.gz 1 -max -divide mask.mif -multiply ratio.mif
mrstats ratio.mif -mask mask.mif -output median >/dev/null
mrfilter mean.mif smooth smooth.mif
mrcat b0.nii.gz mean.mif smooth.mif three.mif -axis 3
mrconvert dwi.mif -coord 3 0:10 -strides 2,3,4,1 half.mif
mrgrid dwi.mif regrid fine.mif -voxel 2
mrconvert fine.mif fine.nii.gz -export_grad_fsl fine.bvec fine.bval
rm fine.bvec fine.bval
mrconvert mask.mif mask.nii.gz -datatype uint8
mrstats fine.nii.gz -allvolumes -output mean >/dev/null
mrinfo fine.nii.gz -ndim >/dev/null
