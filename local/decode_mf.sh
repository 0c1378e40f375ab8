#!/usr/bin/env bash
# Decodes with missing-data likelihoods, as steps/decode.sh does with whole features. Needs Kaldi.
# The model, <decode-dir>/../final.mdl, must be trained on log-Mel with deltas and without LDA,
# best with --cmvn-opts --norm-means=false.
#
# Usage: decode_mf.sh [options] <graph-dir> <data-dir> <decode-dir>
#  e.g.: decode_mf.sh exp/tri1_fbank/graph data-fbank/test exp/tri1_fbank/decode_test
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
#   --missing bounded-marginal      or marginal, impute, bounded-impute, none
#   --masks <masks.scp>             masks in place of an estimator
#   --acwt 0.04  --beam 13  --lattice-beam 6  --max-active 7000  --skip-scoring false
#   --mf-opts "--mask=snr"          options of kaldi-mf compute-likes; or --mf-config <file>

# shellcheck source=local/mf_common.sh
. "$(dirname "$(readlink -f "$0")")/mf_common.sh"
missing=bounded-marginal
masks=
acwt=0.04
beam=13
lattice_beam=6
max_active=7000
skip_scoring=false
parse_options 3 3 "$@"

graph=${arguments[0]}
data=${arguments[1]}
dir=$(folder "${arguments[2]}")
parent=$(dirname "$dir")
need "$graph/HCLG.fst" "$graph/words.txt" "$data/feats.scp" "$parent/final.mdl"
command -v latgen-faster-mapped >/dev/null || die "Kaldi is not on the path: set KALDI_ROOT"
[ ! -f "$parent/final.mat" ] || die "LDA spreads a missing cell over all dimensions: use a delta model"
remove_means=true
if grep -qs 'norm-vars=true' "$parent/cmvn_opts"; then die "variance normalisation is not supported"; fi
if grep -qs 'norm-means=false' "$parent/cmvn_opts"; then remove_means=false; fi
split_table "$data/feats.scp" "$(folder "$dir/log")/input"
echo "$nj" >"$dir/num_jobs"

if [ "$stage" -le 0 ]; then
  rm -f "$dir"/lat.*.gz
  run_jobs "$nj" "$dir/log/decode.JOB.log" \
    kaldi-mf compute-likes --missing="$missing" --remove-means="$remove_means" \
    "$(fbank_word "$data" "")" --read-masks="${masks:+scp:$masks}" "${mf_words[@]}" \
    "$parent/final.mdl" "scp:$dir/log/input.@JOB@" ark:- @PIPE@ \
    latgen-faster-mapped --acoustic-scale="$acwt" --beam="$beam" --lattice-beam="$lattice_beam" \
    --max-active="$max_active" --allow-partial=true --word-symbol-table="$graph/words.txt" \
    "$parent/final.mdl" "$graph/HCLG.fst" ark:- "ark:|gzip -c >$(printf %q "$dir")/lat.@JOB@.gz"
fi

if ! $skip_scoring; then
  [ -x local/score.sh ] || die "there is no local/score.sh; pass --skip-scoring true"
  local/score.sh --cmd "$cmd" "$data" "$graph" "$dir"
fi
