#!/usr/bin/env bash
# Takes the place of steps/make_mfcc.sh: audio to log-Mel, to reconstruction, to MFCC.
#
# Usage: make_mfcc_mf.sh [options] <data-dir> [<log-dir> [<mfcc-dir>]]
#  e.g.: make_mfcc_mf.sh --nj 8 data/test exp/make_mfcc/test mfcc
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
#   --mfcc-config conf/mfcc.conf  --compress true  --write-utt2num-frames true  --write-utt2dur true
#   --mf-opts "--method=hmm-tgi"    options of the front end
#   --mf-config <file>              the same, one on a line

# shellcheck source=local/mf_common.sh
. "$(dirname "$(readlink -f "$0")")/mf_common.sh"
mfcc_config=conf/mfcc.conf
compress=true
write_utt2num_frames=true
write_utt2dur=true
parse_options 1 3 "$@"

data=${arguments[0]}
need "$data/wav.scp" "$mfcc_config"
[[ ! -f $data/spk2warp && ! -f $data/utt2warp ]] || die "VTLN is not supported: the models are unwarped"
name=$(basename "$data")
logs=$(folder "${arguments[1]:-$data/log}")
out=$(folder "${arguments[2]:-$data/data}")/raw_mfcc_$name
audio_words "$data" "$logs/input_$name"

if [ "$stage" -le 0 ]; then
  # The archives that the old list points into are about to change.
  mkdir -p "$data/.backup"
  for stale in feats.scp cmvn.scp; do [ ! -f "$data/$stale" ] || mv "$data/$stale" "$data/.backup"; done
  run_jobs "$nj" "$logs/make_mfcc_$name.JOB.log" \
    kaldi-mf compute-mfcc --config="$mfcc_config" "${mf_words[@]}" --compress="$compress" \
    --write-num-frames="ark,t:$logs/frames_$name.@JOB@" --write-utt2dur="ark,t:$logs/seconds_$name.@JOB@" \
    "${audio[@]}" "ark,scp:$out.@JOB@.ark,$out.@JOB@.scp"
fi

enough "$logs/input_$name" "$out"
if $write_utt2num_frames; then gather "$logs/frames_$name" "" "$data/utt2num_frames"; fi
if $write_utt2dur; then gather "$logs/seconds_$name" "" "$data/utt2dur"; fi
kaldi-mf data-dir --print-args=false describe "$mfcc_config" "$data"
mkdir -p "$data/conf"
[ "$mfcc_config" -ef "$data/conf/mfcc.conf" ] || cp "$mfcc_config" "$data/conf/mfcc.conf"
gather "$out" .scp "$data/feats.scp"
echo "$0: made reconstructed MFCC features for $name"
