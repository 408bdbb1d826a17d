#!/bin/sh
# Trains the shipped weights. Usage: weights/recipe.sh FOLDER [GUARDPIBT]. Run it again to resume.
set -eu
folder=${1:?name a folder for the runs}
guardpibt=${2:-target/release/guardpibt}

"$guardpibt" train -o "$folder/pilot" -s 1 -N 200 \
    --generations 240 --stop-after 111 --scorer-rounds 0 --gate-rounds 0
"$guardpibt" train -o "$folder/settle" -s 2 -N 300 --from "$folder/pilot/weights.safetensors" \
    --generations 20 --scorer-rounds 0 --gate-rounds 0
"$guardpibt" train -o "$folder/scorer" -s 3 -N 300 --from "$folder/settle/weights.safetensors" \
    --generations 0 --scorer-rounds 20 --gate-rounds 0
"$guardpibt" train -o "$folder/gate" -s 4 -N 250 --from "$folder/scorer/weights.safetensors" \
    --generations 0 --scorer-rounds 0 --gate-rounds 12
