# shellcheck shell=bash
# What the steps share. They work with or without Kaldi's utils/.
set -eo pipefail
# Before 4.4, bash takes an empty array for an unset variable.
((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] < 404)) || set -u
export LC_ALL=C

nj=4
cmd=run.pl
stage=0
mf_opts=
mf_config=

die() { echo "$0: $*" >&2; exit 1; }

# Prints the comment at the top of the step.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" >&2; exit "$1"; }

# parse_options <least> <most> "$@": sets the variable of each --name value, and `arguments`.
parse_options() {
  local least=$1 most=$2 words i name
  shift 2
  echo "$0 $*"
  words=("$@")
  for ((i = 0; i + 1 < $#; i++)); do
    if [ "${words[i]}" = --config ]; then
      [ -f "${words[i + 1]}" ] || die "no such config file: ${words[i + 1]}"
      eval "$(sed $'1s/^\xef\xbb\xbf//; s/\r$//' "${words[i + 1]}")"
    fi
  done
  while [[ ${1:-} == -?* ]]; do
    case $1 in
      -h | --help) usage 0 ;;
      *=*) die "steps take --name value, not $1" ;;
    esac
    name=${1#--}
    name=${name//-/_}
    [ $# -ge 2 ] || die "$1 needs a value"
    if [ "$name" != config ]; then
      [[ $name =~ ^[a-z][a-z0-9_]*$ && -n ${!name+set} ]] || die "unknown option $1; see --help"
      [[ ${!name} != true && ${!name} != false || $2 == true || $2 == false ]] ||
        die "$1 takes true or false, not $2"
      printf -v "$name" %s "$2"
    fi
    shift 2
  done
  [[ $# -ge $least && $# -le $most ]] || usage 1
  [[ $nj =~ ^[1-9][0-9]*$ && $stage =~ ^-?[0-9]+$ ]] || die "--nj and --stage take whole numbers"
  # shellcheck disable=SC2034
  arguments=("$@")
  if [ -f ./path.sh ]; then
    local strictness=${-//[^eu]/}
    set +eu
    # shellcheck source=/dev/null
    . ./path.sh
    set -"$strictness"
  fi
  command -v kaldi-mf >/dev/null || die "kaldi-mf is not on the path: source its path.sh"
  read -ra mf_words <<<"$mf_opts"
  mf_words=(--config="$mf_config" "${mf_words[@]}")
}

need() { for file in "$@"; do [ -f "$file" ] || die "no such file: $file"; done; }

# folder <path>: makes it, and prints its absolute path.
folder() { mkdir -p -- "$1" && (cd -- "$1" && pwd); }

# apart <src> <dst>: refuses to write a directory onto itself.
apart() {
  [ ! "$1" -ef "$2" ] || die "the source and the destination must differ"
}

data_dir() { kaldi-mf data-dir --print-args=false "$@"; }

need_kaldi() {
  command -v "$1" >/dev/null || die "Kaldi's $1 is not on the path: set KALDI_ROOT, and source path.sh"
}

# split_table <table> <prefix>: writes <prefix>.1 and on, and lowers nj if the lines are fewer.
split_table() { nj=$(data_dir --nj="$nj" split "$1" "$2"); }

# run_jobs <count> <log> <word>...: runs the words through $cmd, with @JOB@ as the job's number.
# They go into a script, quoted, so that no path is ever read as shell. The word @PIPE@ joins two.
run_jobs() {
  local count=$1 log=$2 script=${2%.JOB.log}.sh line launcher job pids=() failed=0
  shift 2
  mkdir -p "$(dirname "$log")"
  printf -v line '%q ' "$@"
  # shellcheck disable=SC2016
  line=${line//@JOB@/'"$1"'}
  printf 'set -o pipefail\n%s\n' "${line// @PIPE@ / | }" >"$script"
  read -ra launcher <<<"$cmd"
  if ! command -v "${launcher[0]}" >/dev/null && [ -x "utils/${launcher[0]}" ]; then
    launcher[0]=utils/${launcher[0]}
  fi
  # Kaldi's launchers pass paths through a shell, and take JOB in them for the job's number.
  if command -v "${launcher[0]}" >/dev/null; then
    [[ $script != *[\"\'\$\`\\\;\&\|\<\>\(\)]* && $script != *JOB* ]] ||
      die "${launcher[0]} cannot take the log folder of $log: choose a plainer name"
    "${launcher[@]}" JOB=1:"$count" "$log" bash "$script" JOB || die "a job failed; see $log"
    return
  fi
  [ "${launcher[0]##*/}" = run.pl ] || die "${launcher[0]} is not on the path"
  for ((job = 1; job <= count; job++)); do
    bash "$script" "$job" 2>"${log%JOB.log}$job.log" >&2 &
    pids+=($!)
  done
  trap 'kill "${pids[@]}" 2>/dev/null; exit 1' INT TERM
  for job in "${!pids[@]}"; do
    wait "${pids[job]}" || { failed=1; tail -n 2 "${log%JOB.log}$((job + 1)).log" >&2; }
  done
  trap - INT TERM
  [ $failed = 0 ] || die "a job failed; see $log"
}

# gather <prefix> <suffix> <file>: joins the jobs' lists.
gather() {
  for job in $(seq "$nj"); do cat "$1.$job$2"; done | sort -k1,1 >"$3.tmp"
  mv "$3.tmp" "$3"
}

# enough <input prefix> <output prefix>: as in Kaldi, 95% of the utterances must come through.
enough() {
  local wanted made
  wanted=$(for job in $(seq "$nj"); do cat "$1.$job"; done | wc -l)
  made=$(for job in $(seq "$nj"); do cat "$2.$job.scp"; done | wc -l)
  ((made == wanted)) || echo "$0: only $made of $wanted utterances came through; see the logs" >&2
  ((100 * made >= 95 * wanted)) || die "that is under 95%"
}

# audio_words <data> <prefix>: splits the audio, and sets the words that read one job's share.
audio_words() {
  need "$1/wav.scp"
  # shellcheck disable=SC2034
  if [ -f "$1/segments" ]; then
    split_table "$1/segments" "$2"
    audio=(--segments="$2.@JOB@" "scp,p:$1/wav.scp")
  else
    split_table "$1/wav.scp" "$2"
    audio=("scp,p:$2.@JOB@")
  fi
}

# named_options <variable>...: sets `named` to --name=value for each variable that is not empty.
named_options() {
  local variable
  named=()
  for variable in "$@"; do
    [ -z "${!variable:-}" ] || named+=("--${variable//_/-}=${!variable}")
  done
}

# feature_words <data> <folder>: sets `described` to the options that say what the features of a
# data directory are. The step's own options come first, then what is kept with the data.
feature_words() {
  local lines line
  named_options fbank_config mfcc_config log_scale extra_columns
  lines=$(data_dir options "${named[@]}" "$1" "$2")
  described=()
  [ -z "$lines" ] || while IFS= read -r line; do described+=("$line"); done <<<"$lines"
}
