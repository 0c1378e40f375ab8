#!/usr/bin/env bash
# Copies a data directory, and makes its MFCC features by one of the systems under comparison.
#
# Usage: local/make_feats.sh [--nj 4] [--cmd run.pl] <none|default|oracle|rnnoise> <src> <dst>

# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
parse_options 3 3 "$@"
system=${arguments[0]}
src=${arguments[1]}
dst=$(folder "${arguments[2]}")
rm -f "$dst"/{feats.scp,cmvn.scp}
cp "$src"/{wav.scp,text,utt2spk,spk2utt} "$dst"

if [ "$system" = default ]; then
  exec make_mfcc_mf.sh --nj "$nj" --cmd "$cmd" "$dst"
fi

split_table "$dst/wav.scp" "$(folder "$dst/log")/audio"
fbank=(kaldi-mf compute-fbank "scp:$dst/log/audio.@JOB@" ark:-)
if [ "$system" = rnnoise ]; then
  fbank=(python3 local/denoisers.py rnnoise "scp:$dst/log/audio.@JOB@" ark:-)
elif [[ $system == oracle && -f $src/masks.scp ]]; then
  fbank+=(@PIPE@ kaldi-mf reconstruct --read-masks="scp:$src/masks.scp" ark:- ark:-)
fi
run_jobs "$nj" "$dst/log/mfcc.JOB.log" "${fbank[@]}" @PIPE@ \
  kaldi-mf fbank-to-mfcc --config=conf/mfcc.conf --compress=true ark:- \
  "ark,scp:$dst/raw_mfcc.@JOB@.ark,$dst/raw_mfcc.@JOB@.scp"
gather "$dst/raw_mfcc" .scp "$dst/feats.scp"
