#!/usr/bin/env bash
# Trains the networks, the priors and the noise bank from public recordings. See README.md.
#
# Usage: egs/models/run.sh [--anew] [<work-dir> [<job>...]]
# A job is a stage of local/stages.py, or "priors", "noise-bank" or "estimator". By default all run.
# The job "mended-online" runs only when it is named.
# Every result is kept in <work-dir>, so the same command goes on after a stop.
# The stages in weights/ count as done, unless --anew asks to begin with random weights.

set -euo pipefail
recipe=$(dirname "$(readlink -f "$0")")
# shellcheck source=path.sh
. "$recipe/../../path.sh"
export PYTHONPATH="$KALDI_MF_ROOT${PYTHONPATH:+:$PYTHONPATH}"
# Each batch has a thread of its own. glibc is to keep its memory, which saves a tenth of the time.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
export MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=4000000000

anew=false
if [ "${1:-}" = --anew ]; then
  anew=true
  shift
fi
work=${1:-$recipe/exp}
jobs=("${@:2}")
[ ${#jobs[@]} -gt 0 ] || jobs=(offline online priors noise-bank estimator)

mkdir -p "$work"
for weights in "$recipe"/weights/*.mfm; do
  if ! $anew && [ -f "$weights" ] && [ ! -f "$work/$(basename "$weights")" ]; then
    cp "$weights" "$work"
  fi
done

for job in "${jobs[@]}"; do
  case $job in
  priors) python3 "$recipe/local/train_priors.py" "$work" ;;
  noise-bank) python3 "$recipe/local/make_noise_bank.py" "$work" ;;
  mended-online) python3 "$recipe/local/mend_online.py" "$work" ;;
  estimator) python3 "$recipe/local/train_estimator.py" "$work" ;;
  *) python3 "$recipe/local/train_networks.py" "$work" "$job" ;;
  esac
done
echo "The results are in $work."
