#!/usr/bin/env bash
# Repeats the papers' experiments on AN4, with the embedded recogniser. Run run.sh first, for its
# data/. Each experiment writes a table, its findings and a plot to exp/experiments.
#
# Usage: run_experiments.sh [options] [gonzalez] [raj] [cooke] [lippmann] [training] [network]
# All but the last run by default. That one trains three small networks, and needs the train extra.
#   --training-noises <dir>   noises for the recognisers that train in noise; by default white
#                             or "download" for those that the shipped models were trained in
#   --dir <dir>               as for run.sh
#   --nj 4                    threads

recipe=$(dirname "$(readlink -f "$0")")
# shellcheck source=egs/an4/path.sh
. "$recipe/path.sh"
# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
training_noises=
dir=$recipe
parse_options 0 6 "$@"

[ "$training_noises" != download ] || training_noises=$(python3 -m egs.common.sources training-noises)
need "$dir/data/noises.scp"
PYTHONPATH=$recipe/local:$PYTHONPATH exec python3 -m experiments --threads="$nj" --dir="$dir" \
  --training-noises="${training_noises:-white}" "${arguments[@]}"
