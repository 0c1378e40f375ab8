#!/usr/bin/env bash
# Adapts the front end through one of the recipe's recognisers. See RESULTS.md, and adapt.sh --help.

# shellcheck source=path.sh
. "$(dirname "$(readlink -f "$0")")/../../path.sh"
export PYTHONPATH="$KALDI_MF_ROOT${PYTHONPATH:+:$PYTHONPATH}"
exec python3 -m egs.far_field.local.adapt "$@"
