#!/usr/bin/env bash
# Makes a noisy copy of a data directory's audio, and its oracle masks in <dst-data>/masks.scp.
#
# Usage: corrupt_data_dir.sh [options] <src-data> <dst-data>
#  e.g.: corrupt_data_dir.sh --noise cafe.wav --snr 5 data/test data/test_cafe_5
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
#   --noise white                   or an audio file, a folder of them, or "" for none
#   --snr 10                        in dB
#   --fbank-config <file>           the filterbank of the masks; by default Kaldi's 23 bins
#   --mf-opts "--low-pass=3000"     other options of kaldi-mf corrupt; or --mf-config <file>

# shellcheck source=local/mf_common.sh
. "$(dirname "$(readlink -f "$0")")/mf_common.sh"
noise=white
snr=10
fbank_config=
parse_options 2 2 "$@"

src=${arguments[0]}
need "$src/wav.scp"
dst=$(folder "${arguments[1]}")
apart "$src" "$dst"
logs=$(folder "$dst/log")
out=$(folder "$dst/data")
audio_words "$src" "$logs/audio"

rm -f "$dst"/{feats.scp,cmvn.scp,segments,reco2*}
if [ "$stage" -le 0 ]; then
  run_jobs "$nj" "$logs/corrupt.JOB.log" \
    kaldi-mf corrupt --add-noise="$noise" --snr-db="$snr" --fbank-config="$fbank_config" \
    "${mf_words[@]}" --write-masks="ark,scp:$out/masks.@JOB@.ark,$out/masks.@JOB@.scp" \
    "${audio[@]}" "ark,scp:$out/noisy.@JOB@.ark,$out/noisy.@JOB@.scp"
fi

enough "$logs/audio" "$out/noisy"
gather "$out/noisy" .scp "$dst/wav.scp"
gather "$out/masks" .scp "$dst/masks.scp"
data_dir carry "$src" "$dst"
for table in "$src"/reco2*; do
  [ -f "$table" ] || continue
  if [ -f "$src/segments" ]; then
    echo "$0: $table is left out, because each segment has become a recording that starts" \
      "at time 0. Score $dst against its text, not against an stm file" >&2
  else
    awk 'NR == FNR { kept[$1]; next } { sub(/\r$/, "") } $1 in kept' "$dst/wav.scp" "$table" |
      sort -k1,1 >"$dst/${table##*/}"
  fi
done
echo "$0: wrote $dst"
