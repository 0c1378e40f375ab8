# shellcheck shell=bash
# shellcheck source=path.sh
. "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../../path.sh"
