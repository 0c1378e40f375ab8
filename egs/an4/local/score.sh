#!/usr/bin/env bash
# Writes the best path of a Kaldi decoding to <decode-dir>/hyp.txt, at the scale that it decoded
# with. Choosing the scale on the test set would flatter every system.
#
# Usage: local/score.sh [--cmd run.pl] <data> <graph-dir> <decode-dir>

# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
parse_options 3 3 "$@"
dir=${arguments[2]}
scale=$(grep -m1 -o -E -- '--acoustic-scale=[0-9.]+' "$dir/log/decode.1.log")
gunzip -c "$dir"/lat.*.gz | lattice-best-path "$scale" ark:- ark,t:- 2>"$dir/log/best_path.log" |
  utils/int2sym.pl -f 2- "${arguments[1]}/words.txt" >"$dir/hyp.txt"
