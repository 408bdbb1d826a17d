#!/bin/sh
# Trains the shipped weights. Usage: weights/recipe.sh FOLDER [GUARDPIBT]. Run it again to resume.
set -eu
folder=${1:?name a folder for the runs}
guardpibt=${2:-target/release/guardpibt}

"$guardpibt" train -o "$folder/pilot" -s 1 -N 250 \
    --pilot-rounds 500 --generations 0 --scorer-rounds 0 --gate-rounds 0
"$guardpibt" train -o "$folder/scorer" -s 2 -N 250 --from "$folder/pilot/weights.safetensors" \
    --episodes 8 --learning-rate 0.002 --generations 0 --scorer-rounds 200 --tuning-rounds 0 --gate-rounds 0
"$guardpibt" train -o "$folder/gate" -s 3 -N 250 --from "$folder/scorer/weights.safetensors" \
    --generations 0 --scorer-rounds 0 --gate-rounds 18
