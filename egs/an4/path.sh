# shellcheck shell=sh
# Kaldi's scripts source this as ./path.sh, with bash or with sh.
# shellcheck disable=SC3028,SC2128
KALDI_MF_ROOT=$(dirname "$(readlink -f "${BASH_SOURCE:-path.sh}")")/../..
# shellcheck source=path.sh
. "$KALDI_MF_ROOT/path.sh"
export PYTHONPATH="$KALDI_MF_ROOT${PYTHONPATH:+:$PYTHONPATH}" # for egs.common
