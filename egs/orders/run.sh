#!/usr/bin/env bash
# Recognises spoken coffee orders in noise with pocketsphinx, behind several front ends.
# See RESULTS.md, and run.sh --help for the options.
set -euo pipefail
root=$(dirname "$(readlink -f "$0")")/../..
# shellcheck source=egs/common/path.sh
. "$root/egs/common/path.sh"
exec python3 -m egs.orders.local.run "$@"
