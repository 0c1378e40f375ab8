#!/usr/bin/env bash
# Recognises spoken coffee orders in noise with pocketsphinx, behind several front ends.
# See RESULTS.md, and run.sh --help for the options.

# shellcheck source=path.sh
. "$(dirname "$(readlink -f "$0")")/../../path.sh"
export PYTHONPATH="$KALDI_MF_ROOT${PYTHONPATH:+:$PYTHONPATH}"
exec python3 -m egs.orders.local.run "$@"
