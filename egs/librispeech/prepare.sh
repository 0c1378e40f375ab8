#!/usr/bin/env bash
# A data-preparation stage in icefall's manner: manifests, then reconstructed fbank features.
#
# Usage: prepare.sh [options] <folder of FLAC files>
#   --text <file>    transcripts, "<id> <words>"; by default the folder's text or *.trans.txt
#   --dir <dir>      where data/ goes; by default beside this script
#   --nj 4  --stage 0

recipe=$(dirname "$(readlink -f "$0")")
# shellcheck source=path.sh
. "$recipe/../../path.sh"
# shellcheck source=local/mf_common.sh
. "$KALDI_MF_ROOT/local/mf_common.sh"
text=
dir=$recipe
parse_options 1 1 "$@"

if [ "$stage" -le 0 ]; then
  echo "Stage 0: prepare the manifests"
  python3 "$recipe/local/prepare_manifests.py" --text="$text" "${arguments[0]}" "$dir/data/manifests"
fi

if [ "$stage" -le 1 ]; then
  echo "Stage 1: compute reconstructed fbank features"
  python3 "$recipe/local/compute_fbank_librispeech.py" --nj="$nj" "$dir/data/manifests" "$dir/data/fbank"
fi
