#!/usr/bin/env bash
# Copies a data directory, and makes its MFCC features by one of the systems under comparison.
#
# Usage: local/make_feats.sh [--nj 4] [--cmd run.pl] <system of run.sh> <src> <dst>

# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
parse_options 3 3 "$@"
system=${arguments[0]}
src=${arguments[1]}
dst=$(folder "${arguments[2]}")
rm -f "$dst"/{feats.scp,cmvn.scp}
cp "$src"/{wav.scp,text,utt2spk,spk2utt} "$dst"
jobs=(--nj "$nj" --cmd "$cmd")

# mfcc_from <word>...: the cepstra of the log-Mel features that this command writes.
mfcc_from() {
  split_table "$dst/wav.scp" "$(folder "$dst/log")/audio"
  run_jobs "$nj" "$dst/log/mfcc.JOB.log" "$@" @PIPE@ \
    kaldi-mf fbank-to-mfcc --config=conf/mfcc.conf --compress=true ark:- \
    "ark,scp:$dst/raw_mfcc.@JOB@.ark,$dst/raw_mfcc.@JOB@.scp"
  gather "$dst/raw_mfcc" .scp "$dst/feats.scp"
  cp conf/mfcc.conf "$(folder "$dst/conf")"
}
wav="scp:$dst/log/audio.@JOB@"

# The clean set has no masks, and the oracle leaves it as it is.
if [[ $system == oracle && ! -f $src/masks.scp ]]; then system=none; fi

case $system in
  none)
    if [ -n "${KALDI_ROOT:-}" ]; then
      steps/make_mfcc.sh "${jobs[@]}" "$dst"
    else
      mfcc_from kaldi-mf compute-fbank "$wav" ark:-
    fi
    ;;
  default) make_mfcc_mf.sh "${jobs[@]}" "$dst" ;;
  adapted) make_mfcc_mf.sh "${jobs[@]}" --mf-opts --model=exp/mf/final.mfm "$dst" ;;
  online) make_mfcc_mf.sh "${jobs[@]}" --mf-opts --online=true "$dst" ;;
  stored)
    "$0" "${jobs[@]}" none "$src" "${dst}_noisy"
    reconstruct.sh "${jobs[@]}" "${dst}_noisy" "$dst"
    ;;
  oracle)
    mfcc_from kaldi-mf compute-fbank "$wav" ark:- @PIPE@ \
      kaldi-mf reconstruct --read-masks="scp:$src/masks.scp" ark:- ark:-
    ;;
  rnnoise | deepfilternet) mfcc_from python3 local/denoised_fbank.py "$system" "$wav" ark:- ;;
  *) die "unknown system $system" ;;
esac
