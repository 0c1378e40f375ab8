# shellcheck shell=bash
# Source this to put kaldi-mf and its recipe steps on the path, and Kaldi too if KALDI_ROOT is set.
# Kaldi's scripts source it with sh too, which cannot say where it is: then the caller must.
# shellcheck disable=SC2128
if [ -n "${BASH_SOURCE:-}${ZSH_VERSION:-}" ]; then
  KALDI_MF_ROOT=$(dirname "$(readlink -f "${BASH_SOURCE:-$0}")")
fi
KALDI_MF_ROOT=${KALDI_MF_ROOT:-$PWD}
export KALDI_MF_ROOT
export PATH="$KALDI_MF_ROOT/local:$PATH"
if [ -x "$KALDI_MF_ROOT/.venv/bin/kaldi-mf" ] && ! command -v kaldi-mf >/dev/null; then
  export PATH="$KALDI_MF_ROOT/.venv/bin:$PATH"
fi
if [ -n "${KALDI_ROOT:-}" ]; then
  export KALDI_ROOT PATH="$KALDI_ROOT/egs/wsj/s5/utils:$KALDI_ROOT/tools/openfst/bin:$PATH"
  # shellcheck source=/dev/null
  . "$KALDI_ROOT/tools/config/common_path.sh"
fi
export LC_ALL=C
