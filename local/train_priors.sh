#!/usr/bin/env bash
# Trains the speech priors on a data directory of clean log-Mel features: <dir>/final.mfm.
#
# Usage: train_priors.sh [options] <data-dir> <dir>
#  e.g.: train_priors.sh --nj 4 data-fbank/train exp/mf
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
#                                   there is one job, and --nj is its number of threads
#   --fbank-config <file>           by default the data's conf/fbank.conf, if it has one
#   --mf-opts "--num-gauss=128"     options of kaldi-mf train; or --mf-config <file>

# shellcheck source=local/mf_common.sh
. "$(dirname "$(readlink -f "$0")")/mf_common.sh"
fbank_config=
parse_options 2 2 "$@"

data=${arguments[0]}
need "$data/feats.scp"
dir=$(folder "${arguments[1]}")
if [ "$stage" -le 0 ]; then
  run_jobs 1 "$dir/log/train.JOB.log" \
    kaldi-mf train --num-threads="$nj" "$(fbank_word "$data" "$fbank_config")" "${mf_words[@]}" \
    "scp:$data/feats.scp" "$dir/final.mfm"
fi
echo "$0: use it with --mf-opts --model=$dir/final.mfm"
