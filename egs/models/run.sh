#!/usr/bin/env bash
# Trains everything in kaldi_mf/models/shipped from public recordings. See README.md.
#
# Usage: egs/models/run.sh [<work-dir>]
# Every result is kept in <work-dir>, so the same command goes on after a stop.

set -euo pipefail
recipe=$(dirname "$(readlink -f "$0")")
# shellcheck source=path.sh
. "$recipe/../../path.sh"
export PYTHONPATH="$KALDI_MF_ROOT${PYTHONPATH:+:$PYTHONPATH}"
work=${1:-$recipe/exp}
shipped=kaldi_mf/models/shipped
first_release=87a8686

mkdir -p "$work"
if [ ! -f "$work/first.mfm" ]; then
  git -C "$KALDI_MF_ROOT" show "$first_release:$shipped/16k-23.mfm" >"$work/first.unfinished"
  mv "$work/first.unfinished" "$work/first.mfm"
fi

for stage in offline online-start online-middle online no-an4; do
  python3 "$recipe/local/train_networks.py" "$work" "$stage"
done
python3 "$recipe/local/train_priors.py" "$work"
python3 "$recipe/local/make_noise_bank.py" "$work"

cp "$work"/{offline,online,16k-23,16k-40,16k-80,8k-23}.mfm "$work/noise-bank.bin" \
  "$KALDI_MF_ROOT/$shipped"
cp "$work/no-an4.mfm" "$recipe"
echo "The shipped models are replaced, and so is $recipe/no-an4.mfm."
