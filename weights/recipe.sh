#!/bin/sh
# Trains the three files of weights. Usage: weights/recipe.sh FOLDER [GUARDPIBT]. Run it again to resume.
set -eu
folder=${1:?name a folder for the runs}
guardpibt=${2:-target/release/guardpibt}

"$guardpibt" train -o "$folder/guardpibt"
"$guardpibt" train -o "$folder/lifelong-pilot" --from "$folder/guardpibt/weights.safetensors" --lifelong --window-rounds 0 --gate-rounds 0
# What the search teaches with straight moves carries over to diagonals.
"$guardpibt" train -o "$folder/lifelong" --from "$folder/lifelong-pilot/weights.safetensors" --lifelong --pilot-rounds 0 --moves 4
"$guardpibt" train -o "$folder/paper" --from "$folder/guardpibt/weights.safetensors" --method paper
