# shellcheck shell=bash
# shellcheck disable=SC2128
KALDI_MF_ROOT=$(dirname "$(readlink -f "${BASH_SOURCE:-path.sh}")")/../..
# shellcheck source=path.sh
. "$KALDI_MF_ROOT/path.sh"
