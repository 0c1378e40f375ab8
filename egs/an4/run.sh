#!/usr/bin/env bash
# Trains a recogniser on clean AN4, and tests it in noise with and without reconstruction.
# With KALDI_ROOT set, Kaldi trains and decodes; without it, the embedded recogniser does.
#
# Usage: run.sh [options]
#   --corpus <dir>                    AN4, as FLAC, WAV or SPHERE; by default it is downloaded
#   --noises <dir>                    audio files, a test set each; by default white and babble
#   --snrs "10 0"
#   --systems "none default oracle"   also rnnoise, which needs: pip install pyrnnoise
#   --dir <dir>                       where data/ and exp/ go; by default beside this script
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
# Stages: 0 data, 1 training, 2 noisy sets, 3 features, 4 decoding, 5 the table.

recipe=$(dirname "$(readlink -f "$0")")
# shellcheck source=egs/an4/path.sh
. "$recipe/path.sh"
# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
corpus=
noises=
snrs="10 0"
systems="none default oracle"
dir=$recipe
parse_options 0 0 "$@"

for system in $systems; do
  [[ $system =~ ^(none|default|oracle|rnnoise)$ ]] || die "unknown system $system; see --help"
done
python3 -c 'import kaldi_mf, kaldialign' 2>/dev/null ||
  die "this needs the recipes extra. In $KALDI_MF_ROOT, run: pip install '.[recipes]'"
for given in corpus noises; do
  [ -z "${!given}" ] || [ -d "${!given}" ] || die "no such folder: ${!given}"
  [ -z "${!given}" ] || printf -v "$given" %s "$(cd "${!given}" && pwd)"
done
cd "$(folder "$dir")"
for part in conf local path.sh; do [ -e $part ] || ln -s "$recipe/$part" $part; done
jobs=(--nj "$nj" --cmd "$cmd")
backend=${KALDI_ROOT:+kaldi}
backend=${backend:-embedded}

if [ "$stage" -le 0 ]; then
  python3 local/prepare_data.py --corpus="$corpus" --noises="$noises" data
fi

if [ "$stage" -le 1 ]; then
  local/make_feats.sh "${jobs[@]}" none data/train data/none/train
  "local/$backend.sh" "${jobs[@]}" train data/none/train "exp/$backend"
fi

sets=(clean)
while read -r name noise; do
  for snr in $snrs; do
    sets+=("${name}_$snr")
    if [ "$stage" -le 2 ]; then
      corrupt_data_dir.sh "${jobs[@]}" --noise "$noise" --snr "$snr" data/clean "data/${name}_$snr" </dev/null
    fi
  done
done <data/noises.scp

for system in $systems; do
  for set in "${sets[@]}"; do
    [ "$stage" -gt 3 ] || local/make_feats.sh "${jobs[@]}" "$system" "data/$set" "data/$system/$set"
  done
done

for system in $systems; do
  [ "$stage" -gt 4 ] ||
    "local/$backend.sh" "${jobs[@]}" --sets "${sets[*]}" decode "data/$system" "exp/$backend"
done

python3 local/table.py data/clean/text "exp/$backend" "$systems" "${sets[*]}" | tee "exp/$backend/RESULTS"
