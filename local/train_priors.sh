#!/usr/bin/env bash
# Trains the speech priors on a data directory of clean features: <dir>/final.mfm.
#
# Usage: train_priors.sh [options] <data-dir> <dir>
#  e.g.: train_priors.sh --nj 4 data-fbank/train exp/mf
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
#                                   there is one job, and --nj is its number of threads
#   --fbank-config <file>  --mfcc-config <file>  --log-scale ln  --extra-columns 0
#                                   what the features are, if the data directory does not say
#   --mf-opts "--num-gauss=128"     options of kaldi-mf train; or --mf-config <file>

# shellcheck source=local/mf_common.sh
. "$(dirname "$(readlink -f "$0")")/mf_common.sh"
# shellcheck disable=SC2034 # feature_words reads them
declare {fbank_config,mfcc_config,log_scale,extra_columns}=
parse_options 2 2 "$@"

data=${arguments[0]}
need "$data/feats.scp"
dir=$(folder "${arguments[1]}")
feature_words "$data" "$dir/conf"
if [ "$stage" -le 0 ]; then
  run_jobs 1 "$dir/log/train.JOB.log" \
    kaldi-mf train --num-threads="$nj" "${described[@]}" "${mf_words[@]}" \
    "scp:$data/feats.scp" "$dir/final.mfm"
fi
echo "$0: use it with --mf-opts --model=$dir/final.mfm"
