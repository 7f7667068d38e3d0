"""Names that mean something before any plugin is loaded."""

# MRtrix3's commands, to tell one that mrplug lacks from a slip of the keyboard.
_NAMES = """
5tt2gmwmi 5tt2vis 5ttcheck 5ttedit 5ttgen afdconnectivity amp2response amp2sh connectome2tck
connectomeedit connectomestats dcmedit dcminfo dirflip dirgen dirmerge dirorder dirsplit dirstat
dwi2adc dwi2fod dwi2mask dwi2response dwi2tensor dwibiascorrect dwicat dwidenoise dwiextract
dwifslpreproc dwigradcheck dwinormalise dwishellmath fixel2peaks fixel2sh fixel2tsf fixel2voxel
fixelcfestats fixelconnectivity fixelconvert fixelcorrespondence fixelcrop fixelfilter fixelreorient
fod2dec fod2fixel for_each label2colour label2mesh labelconvert labelsgmfix labelstats maskdump
maskfilter mesh2voxel meshconvert meshfilter mraverageheader mrcalc mrcat mrcentroid
mrcheckerboardmask mrclusterstats mrcolour mrconvert mrdegibbs mrdump mredit mrfilter mrgrid
mrhistmatch mrhistogram mrinfo mrmath mrmetric mrregister mrstats mrthreshold mrtransform
mrtrix_cleanup mrview mtnormalise peaks2amp peaks2fixel population_template responsemean sh2amp
sh2peaks sh2power sh2response shbasis shconv shview tck2connectome tck2fixel tckconvert tckdfc
tckedit tckgen tckglobal tckinfo tckmap tckresample tcksample tcksift tcksift2 tckstats tcktransform
tensor2metric transformcalc transformcompose transformconvert tsfdivide tsfinfo tsfmult tsfsmooth
tsfthreshold tsfvalidate vectorstats voxel2fixel voxel2mesh warp2metric warpconvert warpcorrect
warpinit warpinvert
"""
MRTRIX_COMMANDS = frozenset(_NAMES.split())

# What the 0.1 releases offered. No other plugin can have had these names, so none may take them.
_RESERVED = """
5tt2gmwmi amp2response amp2sh batch connectome2tck demo dwi2fod dwi2mask dwi2response dwi2tensor
dwigradcheck exec labelconvert mtnormalise peaks2amp peaksconvert peaksvalidate plugins preview
recipes responsemean sh2amp sh2peaks shconvert shims tck2connectome tckedit tckgen tcksample
tcksift2 tensor2metric tensorconvert recipe:connectome recipe:fod recipe:tensor
.hdr .img .mgh .mgh.gz .mgz .mif .mif.gz .mih .nii .nii.gz .tck .tck.gz .trk .trk.gz .trx
"""
RESERVED = frozenset(_RESERVED.split())
