#!/usr/bin/env bash
# Trains and decodes with Kaldi's own steps. Decoding writes <dir>/<system>_<set>/hyp.txt.
#
# Usage: local/kaldi.sh [options] [--cmvn-opts "..."] train <data> <dir>
#        local/kaldi.sh [options] --sets "<set>..." decode data/<system> <dir>

# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
sets=
cmvn_opts=
parse_options 3 3 "$@"
data=${arguments[1]}
dir=${arguments[2]}

# Kaldi splits by speaker.
jobs_for() { awk -v nj="$nj" 'END { print NR < nj ? NR : nj }' "$1/spk2utt"; }

if [ "${arguments[0]}" = train ]; then
  jobs=(--nj "$(jobs_for "$data")" --cmd "$cmd")
  rm -rf data/lang data/local/lang data/dict/lexiconp.txt
  utils/prepare_lang.sh data/dict '<sil>' data/local/lang data/lang
  fstcompile --isymbols=data/lang/words.txt --osymbols=data/lang/words.txt data/word_loop.txt |
    fstarcsort --sort_type=ilabel >data/lang/G.fst
  steps/compute_cmvn_stats.sh "$data"
  steps/train_mono.sh "${jobs[@]}" --cmvn-opts "$cmvn_opts" "$data" data/lang "${dir}_mono"
  steps/align_si.sh "${jobs[@]}" "$data" data/lang "${dir}_mono" "${dir}_mono_ali"
  # On held-out training speakers this size gave 11.3% errors, and the stock 1800 9000 gave 14.5%.
  steps/train_deltas.sh --cmd "$cmd" --cmvn-opts "$cmvn_opts" 300 2000 \
    "$data" data/lang "${dir}_mono_ali" "$dir"
  utils/mkgraph.sh data/lang "$dir" "$dir/graph"
  exit
fi

for set in $sets; do
  steps/compute_cmvn_stats.sh "$data/$set"
  steps/decode.sh --nj "$(jobs_for "$data/$set")" --cmd "$cmd" --acwt 0.0667 --beam 20 \
    --lattice-beam 2 "$dir/graph" "$data/$set" "$dir/$(basename "$data")_$set"
done
