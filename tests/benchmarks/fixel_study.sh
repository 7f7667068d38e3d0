# A whole fixel analysis, from the FODs in the folder $1 to corrected p-values in the folder $2.
set -e
in=$PWD/$1
cd "$2"
population_template "$in/template_fods" template.mif -mask_dir "$in/template_masks"
for fod in "$in"/fods/*.mif; do
  name=$(basename "$fod")
  mrregister "$fod" template.mif -mask1 "$in/masks/$name" -nl_warp "warp_$name" "back_$name"
  mrtransform "$in/masks/$name" -warp "warp_$name" -interp nearest -datatype bit "mask_$name"
done
mrmath mask_*.mif min mask.mif -datatype bit
fod2fixel template.mif fixels -mask mask.mif -fmls_peak_value 0.06
for fod in "$in"/fods/*.mif; do
  name=$(basename "$fod")
  mrtransform "$fod" -warp "warp_$name" -reorient_fod no "fod_$name"
  fod2fixel "fod_$name" "unturned_${name%.mif}" -mask mask.mif -afd fd.mif
  fixelreorient "unturned_${name%.mif}" "warp_$name" "turned_${name%.mif}"
  fixelcorrespondence "turned_${name%.mif}/fd.mif" fixels fd "$name"
  warp2metric "warp_$name" -fc fixels fc "$name"
done
tckgen template.mif tracks.tck -seed_image mask.mif -mask mask.mif -select 30000 -angle 22.5 \
  -minlength 10 -maxlength 250 -power 1 -cutoff 0.06
tcksift tracks.tck template.mif sifted.tck -term_number 15000
fixelconnectivity fixels sifted.tck matrix
fixelfilter fd smooth fd_smooth -matrix matrix
fixelcfestats fd_smooth "$in/subjects.txt" "$in/design.txt" "$in/contrast.txt" matrix stats \
  -nshuffles 1000
