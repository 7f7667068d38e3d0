#!/bin/bash
# From a scan to normalised FODs. Run it as it is, or under `mrplug exec`:
#   fods.sh SCAN FOLDER
set -e
scan=$(realpath "$1")
cd "$2"

dwi2mask "$scan" mask.mif
dwi2response dhollander "$scan" wm.txt gm.txt csf.txt -mask mask.mif
dwi2fod msmt_csd "$scan" wm.txt wm.mif gm.txt gm.mif csf.txt csf.mif -mask mask.mif
mtnormalise wm.mif fod.mif gm.mif gm_norm.mif csf.mif csf_norm.mif -mask mask.mif
