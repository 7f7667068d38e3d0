#!/bin/bash
# From FODs to a weighted connectome. Run it as it is, or under `mrplug exec`:
#   connectome.sh FOD 5TT NODES FOLDER
set -e
fod=$1 tissues=$2 nodes=$3 out=$4

5tt2gmwmi "$tissues" "$out/gmwmi.mif"
tckgen "$fod" "$out/tracks.tck" -act "$tissues" -backtrack -seed_gmwmi "$out/gmwmi.mif" -select 100k
tcksift2 "$out/tracks.tck" "$fod" "$out/weights.txt" -act "$tissues"
tck2connectome "$out/tracks.tck" "$nodes" "$out/connectome.csv" -tck_weights_in "$out/weights.txt"
