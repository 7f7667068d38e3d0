"""The bundled recipes. They start alike, so `-resume` can go on from one to the next."""

from mrplug import Recipe

TENSOR = r"""
# Find the brain, unless -let mask FILE names a mask.
if not mask: dwi2mask robust {in} {prefix}_desc-brain_mask.nii.gz
let mask = {prefix}_desc-brain_mask.nii.gz

# A flipped table leaves FA as it is, and ruins every direction. It is reported, not corrected.
dwigradcheck {in} -mask {mask} -report {prefix}_desc-gradcheck_qc.json \
  stdout:{prefix}_desc-gradcheck_qc.txt

# One tensor is fitted to all shells, unless -let tensor_shells 0,1000 chooses among them.
let dti = {prefix}_model-tensor_param
if not tensor_shells: dwi2tensor {in} {dti}-tensor_dwimap.nii.gz -mask {mask}
if tensor_shells: dwi2tensor {in} {dti}-tensor_dwimap.nii.gz -mask {mask} -shells {tensor_shells}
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
# A FreeSurfer or FastSurfer subjects folder has a T1 image and its segmentation.
let subject = sub-{sub}
if freesurfer: let t1 = {freesurfer}/{subject}/mri/orig.mgz
if freesurfer: let segmentation = {freesurfer}/{subject}/mri/aparc+aseg.mgz

# A segmentation gives the tissues and the 84 Desikan-Killiany nodes, unless others are named.
if segmentation: if not 5tt: 5ttgen freesurfer {segmentation} {prefix}_desc-5tt_probseg.nii.gz
if segmentation: let 5tt = {prefix}_desc-5tt_probseg.nii.gz
if segmentation: if not parcellation: let lut = freesurfer
if segmentation: let node_lut = fs_default
if segmentation: let parcellation = {segmentation}

# Number the nodes from 1, if -let lut and -let node_lut name the two look-up tables. A .mif file
# records how many there should be, so that all subjects' matrices have one size.
if lut: labelconvert {parcellation} {lut} {node_lut} {prefix}_desc-nodes_dseg.mif.gz
if lut: mrconvert {prefix}_desc-nodes_dseg.mif.gz {prefix}_desc-nodes_dseg.nii.gz
if lut: let numbered = {prefix}_desc-nodes_dseg.mif.gz
let numbered = {parcellation}

# With a T1 image, the anatomy is taken to lie on that, and is moved onto the scan. Only the
# headers change, so no label is resampled.
let move = {prefix}_from-T1w_to-dwi_mode-image_xfm.txt
if t1: dwiextract {in} -bzero {prefix}_desc-bzeros_dwiref.nii.gz
if t1: mrmath {prefix}_desc-bzeros_dwiref.nii.gz mean -axis 3 {prefix}_dwiref.nii.gz
if t1: mrregister {t1} {prefix}_dwiref.nii.gz -mask2 {mask} -type rigid -rigid_metric mi \
  -rigid {move}
if t1: mrtransform {numbered} -linear {move} {prefix}_space-dwi_desc-nodes_dseg.mif.gz
if t1: let nodes = {prefix}_space-dwi_desc-nodes_dseg.mif.gz
let nodes = {numbered}
if t1: if 5tt: mrtransform {5tt} -linear {move} {prefix}_space-dwi_desc-5tt_probseg.nii.gz
if t1: let tissues = {prefix}_space-dwi_desc-5tt_probseg.nii.gz
let tissues = {5tt}

# The fixed seed gives the same streamlines in every run. A 5TT image makes them start and end in
# grey matter.
let streamlines = 1000000
let seed = 1
let tracks = {prefix}_model-iFOD2_streamlines.tck
if 5tt: 5tt2gmwmi {tissues} {prefix}_label-GMWMI_probseg.nii.gz
if 5tt: tckgen {fod} {tracks} -select {streamlines} -random_seed {seed} -maxlength 250 \
  -act {tissues} -backtrack -crop_at_gmwmi -seed_gmwmi {prefix}_label-GMWMI_probseg.nii.gz
if not 5tt: tckgen {fod} {tracks} -select {streamlines} -random_seed {seed} -maxlength 250 \
  -seed_image {mask} -mask {mask}

# Weight the streamlines to fit the FODs. Multiply a connectome by its mu to compare subjects.
let sift = {prefix}_model-SIFT2
if 5tt: tcksift2 {tracks} {fod} {sift}_weights.txt -out_mu {sift}_mu.txt -act {tissues}
if not 5tt: tcksift2 {tracks} {fod} {sift}_weights.txt -out_mu {sift}_mu.txt
tck2connectome {tracks} {nodes} {sift}_connectome.csv -tck_weights_in {sift}_weights.txt \
  -symmetric -zero_diagonal
"""

FIXEL = r"""
# A template of all the FODs, unless -let template FILE names one.
let voxel = 1.25
let label = sub-{sub}
let study = {out}/fixels
if not template: mrconvert {fod} {study}/fods/{label}.mif
if not template: mrconvert {mask} {study}/masks/{label}.mif
if not template: all: population_template {study}/fods {study}/template.mif \
  -mask_dir {study}/masks -voxel_size {voxel}
let template = {study}/template.mif

# Every scan is registered to the template. Its mask is where all the scans' masks meet.
let own = {prefix}_space-template
mrregister {fod} {template} -mask1 {mask} -nl_warp {own}_warp.mif {own}_inversewarp.mif
mrtransform {mask} -warp {own}_warp.mif -interp nearest -datatype bit {own}_mask.mif
all: mrmath {own}_mask.mif... min {study}/mask.mif -datatype bit
all: fod2fixel {template} {study}/fixel_mask -mask {study}/mask.mif -fmls_peak_value 0.06

# Fibre density (FD) comes from each scan's own lobes, and cross-section (FC) from its warp.
mrtransform {fod} -warp {own}_warp.mif -reorient_fod no {own}_desc-unturned_fod.mif.gz
fod2fixel {own}_desc-unturned_fod.mif.gz {own}_desc-unturned_fixels -mask {study}/mask.mif \
  -afd fd.mif
fixelreorient {own}_desc-unturned_fixels {own}_warp.mif {own}_fixels
fixelcorrespondence {own}_fixels/fd.mif {study}/fixel_mask {study}/fd {label}.mif
warp2metric {own}_warp.mif -fc {study}/fixel_mask {study}/fc {label}.mif
mrcalc {study}/fc/{label}.mif -log {study}/log_fc/{label}.mif
mrcalc {study}/fd/{label}.mif {study}/fc/{label}.mif -multiply {study}/fdc/{label}.mif
all: mrconvert {study}/fixel_mask/index.mif {study}/log_fc/index.mif
all: mrconvert {study}/fixel_mask/directions.mif {study}/log_fc/directions.mif
all: mrconvert {study}/fixel_mask/index.mif {study}/fdc/index.mif
all: mrconvert {study}/fixel_mask/directions.mif {study}/fdc/directions.mif

# Streamlines through the template say which fixels are connected. Smoothing follows them.
let streamlines = 20000000
let sifted = 2000000
let seed = 1
all: tckgen {template} {study}/tracks.tck -select {streamlines} -random_seed {seed} \
  -seed_image {study}/mask.mif -mask {study}/mask.mif -angle 22.5 -minlength 10 -maxlength 250 \
  -power 1 -cutoff 0.06
all: tcksift {study}/tracks.tck {template} {study}/sifted.tck -term_number {sifted}
all: fixelconnectivity {study}/fixel_mask {study}/sifted.tck {study}/matrix
all: fixelfilter {study}/fd smooth {study}/fd_smooth -matrix {study}/matrix
all: fixelfilter {study}/log_fc smooth {study}/log_fc_smooth -matrix {study}/matrix
all: fixelfilter {study}/fdc smooth {study}/fdc_smooth -matrix {study}/matrix

# The design is made from a column of participants.tsv, or is given as three files.
let participants = {bids}/participants.tsv
if test: let subjects = {study}/subjects.txt
if test: let design = {study}/design.txt
if test: let contrast = {study}/contrast.txt
if test: if not covariates: all: participants2design {participants} {test} {{id}}.mif \
  {subjects} {design} {contrast} -folder {study}/fd_smooth
if test: if covariates: all: participants2design {participants} {test} {{id}}.mif \
  {subjects} {design} {contrast} -folder {study}/fd_smooth -covariates {covariates}

let shuffles = 5000
if design: all: fixelcfestats {study}/fd_smooth {subjects} {design} {contrast} {study}/matrix \
  {study}/stats_fd -nshuffles {shuffles} -random_seed {seed}
if design: all: fixelcfestats {study}/log_fc_smooth {subjects} {design} {contrast} {study}/matrix \
  {study}/stats_log_fc -nshuffles {shuffles} -random_seed {seed}
if design: all: fixelcfestats {study}/fdc_smooth {subjects} {design} {contrast} {study}/matrix \
  {study}/stats_fdc -nshuffles {shuffles} -random_seed {seed}
"""

TENSOR_HEAD = """\
# A brain mask, a check of the gradient table, the tensor, and maps such as FA.
"""
FOD_HEAD = """\
# The same as "tensor", then the group's responses and normalised FODs.
"""
CONNECTOME_HEAD = """\
# The same as "fod", then streamlines and a connectome weighted by SIFT2.
# It needs -let freesurfer FOLDER; or -let t1 FILE and -let segmentation FILE; or, registered to the
# scan, -let parcellation FILE and perhaps -let 5tt FILE. The names may hold placeholders, as in
# "anat/sub-{sub}_T1w.nii.gz".
"""
FIXEL_HEAD = """\
# The same as "fod", then a template, and smoothed FD, log FC and FDC in its fixels.
# With -let test COLUMN, it goes on to test that column of participants.tsv.
"""

RECIPES = [
    Recipe("tensor", TENSOR_HEAD + TENSOR),
    Recipe("fod", FOD_HEAD + TENSOR + FOD),
    Recipe("connectome", CONNECTOME_HEAD + TENSOR + FOD + CONNECTOME),
    Recipe("fixel", FIXEL_HEAD + TENSOR + FOD + FIXEL),
]
