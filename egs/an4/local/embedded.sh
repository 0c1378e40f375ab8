#!/usr/bin/env bash
# Trains and decodes with the embedded recogniser. Decoding writes <dir>/<system>_<set>/hyp.txt.
#
# Usage: local/embedded.sh [options] train <data> <dir>
#        local/embedded.sh [options] --sets "<set>..." decode data/<system> <dir>

# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
sets=
parse_options 3 3 "$@"
data=${arguments[1]}
dir=$(folder "${arguments[2]}")

if [ "${arguments[0]}" = train ]; then
  run_jobs 1 "$dir/log/train.JOB.log" python3 local/embedded.py train "$data" "$dir"
else
  read -ra names <<<"$sets"
  run_jobs "$nj" "$dir/log/decode_$(basename "$data").JOB.log" \
    python3 local/embedded.py decode "$data" "$dir" --job @JOB@ "$nj" --sets "${names[@]}"
fi
