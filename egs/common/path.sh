# shellcheck shell=bash
# What every recipe sources: the steps, the checkout's Python, and the modules below egs/.
KALDI_MF_ROOT=$(readlink -f "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../..")
# shellcheck source=path.sh
. "$KALDI_MF_ROOT/path.sh"
export PYTHONPATH="$KALDI_MF_ROOT${PYTHONPATH:+:$PYTHONPATH}"
