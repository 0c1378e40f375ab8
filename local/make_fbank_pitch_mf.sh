#!/usr/bin/env bash
# Takes the place of steps/make_fbank_pitch.sh: reconstructed log-Mel features, with pitch appended.
# The pitch comes from Kaldi's own programs and the noisy audio, so this step needs Kaldi.
#
# Usage: make_fbank_pitch_mf.sh [options] <data-dir> [<log-dir> [<fbank-dir>]]
#  e.g.: make_fbank_pitch_mf.sh --nj 8 data/test exp/make_fbank_pitch/test fbank
#   --nj 4  --cmd run.pl  --stage 0  --config <file of these options>
#   --fbank-config conf/fbank.conf  --compress true  --write-utt2num-frames true  --write-utt2dur true
#   --pitch-config conf/pitch.conf  --pitch-postprocess-config <file>  --paste-length-tolerance 2
#   --mf-opts "--method=hmm-tgi"    options of kaldi-mf reconstruct
#   --mf-config <file>              the same, one on a line
# A spk2warp or utt2warp in the data directory warps the filterbank (VTLN), as in Kaldi.

# shellcheck source=local/mf_features.sh
. "$(dirname "$(readlink -f "$0")")/mf_features.sh"
fbank_config=conf/fbank.conf
pitch_config=conf/pitch.conf
pitch_postprocess_config=
paste_length_tolerance=2
compress=true
write_utt2num_frames=true
write_utt2dur=true
parse_options 1 3 "$@"

make_features fbank_pitch "$fbank_config" "${arguments[@]}"
