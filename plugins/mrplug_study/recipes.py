"""The bundled recipes. Each starts with the one before, so `-resume` can go on to the next."""

from mrplug import Recipe

TENSOR = r"""
# Find the brain, unless -let mask FILE names a mask.
if not mask: dwi2mask {in} {prefix}_desc-brain_mask.nii.gz
let mask = {prefix}_desc-brain_mask.nii.gz

# A flipped table leaves FA as it is, and ruins every direction. It is reported, not corrected.
dwigradcheck {in} -mask {mask} -report {prefix}_desc-gradcheck_qc.json \
  stdout:{prefix}_desc-gradcheck_qc.txt

# One tensor is fitted to all shells.
let dti = {prefix}_model-tensor_param
dwi2tensor {in} {dti}-tensor_dwimap.nii.gz -mask {mask}
tensor2metric {dti}-tensor_dwimap.nii.gz -mask {mask} \
  -fa {dti}-fa_dwimap.nii.gz -adc {dti}-md_dwimap.nii.gz -ad {dti}-ad_dwimap.nii.gz \
  -rd {dti}-rd_dwimap.nii.gz -vector {dti}-v1_dwimap.nii.gz
"""

FOD = r"""
# Each scan's own responses of white matter, grey matter and CSF.
let csd = {prefix}_model-csd_label
dwi2response dhollander {in} -mask {mask} \
  {csd}-WM_response.txt {csd}-GM_response.txt {csd}-CSF_response.txt

# FODs are comparable only if they share their responses: one mean for each set of b-values.
# To use the means of an earlier run, give -let mean and the start of their names.
let group = {out}/group/acq-{shells}_model-csd_label
if not mean: all: responsemean {csd}-WM_response.txt... {group}-WM_response.txt
if not mean: all: responsemean {csd}-CSF_response.txt... {group}-CSF_response.txt
if not mean: if multishell: all: responsemean {csd}-GM_response.txt... {group}-GM_response.txt
let mean = {group}

# Several shells tell three tissues apart. One shell and b=0 tell two.
if multishell: dwi2fod msmt_csd {in} -mask {mask} \
  {mean}-WM_response.txt {csd}-WM_dwimap.nii.gz \
  {mean}-GM_response.txt {csd}-GM_dwimap.nii.gz \
  {mean}-CSF_response.txt {csd}-CSF_dwimap.nii.gz
if not multishell: dwi2fod msmt_csd {in} -mask {mask} \
  {mean}-WM_response.txt {csd}-WM_dwimap.nii.gz \
  {mean}-CSF_response.txt {csd}-CSF_dwimap.nii.gz

# Remove the bias field, and bring all scans to one scale.
let fod = {csd}-WM_desc-norm_dwimap.nii.gz
if multishell: mtnormalise -mask {mask} {csd}-WM_dwimap.nii.gz {fod} \
  {csd}-GM_dwimap.nii.gz {csd}-GM_desc-norm_dwimap.nii.gz \
  {csd}-CSF_dwimap.nii.gz {csd}-CSF_desc-norm_dwimap.nii.gz
if not multishell: mtnormalise -mask {mask} {csd}-WM_dwimap.nii.gz {fod} \
  {csd}-CSF_dwimap.nii.gz {csd}-CSF_desc-norm_dwimap.nii.gz
"""

CONNECTOME = r"""
# Number the nodes from 1, if -let lut and -let node_lut name the two look-up tables.
if lut: labelconvert {parcellation} {lut} {node_lut} {prefix}_desc-nodes_dseg.nii.gz
if lut: let nodes = {prefix}_desc-nodes_dseg.nii.gz
let nodes = {parcellation}

# The fixed seed gives the same streamlines in every run. A 5TT image makes them start and end in
# grey matter.
let streamlines = 1000000
let seed = 1
let tracks = {prefix}_model-iFOD2_streamlines.tck
if 5tt: 5tt2gmwmi {5tt} {prefix}_label-GMWMI_probseg.nii.gz
if 5tt: tckgen {fod} {tracks} -select {streamlines} -random_seed {seed} -maxlength 250 \
  -act {5tt} -backtrack -crop_at_gmwmi -seed_gmwmi {prefix}_label-GMWMI_probseg.nii.gz
if not 5tt: tckgen {fod} {tracks} -select {streamlines} -random_seed {seed} -maxlength 250 \
  -seed_image {mask} -mask {mask}

# Weight the streamlines to fit the FODs. Multiply a connectome by its mu to compare subjects.
let sift = {prefix}_model-SIFT2
if 5tt: tcksift2 {tracks} {fod} {sift}_weights.txt -out_mu {sift}_mu.txt -act {5tt}
if not 5tt: tcksift2 {tracks} {fod} {sift}_weights.txt -out_mu {sift}_mu.txt
tck2connectome {tracks} {nodes} {sift}_connectome.csv -tck_weights_in {sift}_weights.txt \
  -symmetric -zero_diagonal
"""

TENSOR_HEAD = """\
# A brain mask, a check of the gradient table, the tensor, and maps such as FA.
"""
FOD_HEAD = """\
# The same as "tensor", then the group's responses and normalised FODs.
"""
CONNECTOME_HEAD = """\
# The same as "fod", then streamlines and a connectome weighted by SIFT2.
# It needs -let parcellation FILE, and takes -let 5tt FILE. Both images must be registered to the
# scan, and their names may hold placeholders, as in "anat/sub-{sub}_nodes.nii.gz".
"""

RECIPES = [
    Recipe("tensor", TENSOR_HEAD + TENSOR),
    Recipe("fod", FOD_HEAD + TENSOR + FOD),
    Recipe("connectome", CONNECTOME_HEAD + TENSOR + FOD + CONNECTOME),
]
