# shellcheck shell=sh
# Source this to put kaldi-mf and its recipe steps on the path, and Kaldi too if KALDI_ROOT is set.

# Prints the checkout that holds this file. Kaldi's scripts also source it with plain sh, which does
# not name the file that it is reading, but on Linux holds it open under a number from 10 up.
kaldi_mf_root() {
  # shellcheck disable=SC3028,SC2128
  for file in "${BASH_SOURCE:-${ZSH_VERSION:+$1}}" "/proc/$$/fd/10" "/proc/$$/fd/11" \
    "/proc/$$/fd/12" "${KALDI_MF_ROOT:-.}/path.sh" ./path.sh; do
    file=$(readlink -f "$file" 2>/dev/null) || continue
    if [ "${file##*/}" = path.sh ] && [ -d "${file%/*}/kaldi_mf" ]; then
      echo "${file%/*}"
      return
    fi
  done
}

KALDI_MF_ROOT=$(kaldi_mf_root "$0")
unset -f kaldi_mf_root
if [ -z "$KALDI_MF_ROOT" ]; then
  echo "kaldi-mf's path.sh cannot tell where it is. Set KALDI_MF_ROOT to its folder first" >&2
else
  export KALDI_MF_ROOT PATH="$KALDI_MF_ROOT/local:$PATH"
  if [ -x "$KALDI_MF_ROOT/.venv/bin/kaldi-mf" ] && ! command -v kaldi-mf >/dev/null; then
    export PATH="$KALDI_MF_ROOT/.venv/bin:$PATH"
  fi
fi
if [ -n "${KALDI_ROOT:-}" ]; then
  export KALDI_ROOT PATH="$KALDI_ROOT/egs/wsj/s5/utils:$KALDI_ROOT/tools/openfst/bin:$PATH"
  # shellcheck source=/dev/null
  . "$KALDI_ROOT/tools/config/common_path.sh"
fi
export LC_ALL=C
