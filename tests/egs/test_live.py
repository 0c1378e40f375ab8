"""The example that recognises speech while it arrives."""

import kaldialign
import numpy as np
from support import noise, speech

from egs.live import listen

SAID = "the noise has drowned six cells but the speech comes back"


def test_the_stream_helps_a_live_recogniser():
    audio = speech() + noise(snr_db=15)
    pieces = np.split(audio, range(700, len(audio), 700))
    untouched = list(listen.words_so_far(listen.log_mel_frames(pieces)))
    helped = list(listen.words_so_far(listen.reconstructed(listen.log_mel_frames(pieces))))

    def errors(words):
        return kaldialign.edit_distance(SAID.split(), words.split())["total"]

    assert errors(helped[-1]) < errors(untouched[-1])
    assert helped[len(helped) // 2], "words must come before the audio ends"
