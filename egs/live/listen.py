"""Recognise noisy speech while it arrives: audio, filterbank, kaldi-mf's stream, pocketsphinx.

    python egs/live/listen.py noisy.wav

The file, which must be mono at 16 kHz, stands in for a microphone. The words so far are printed
whenever they change.
"""

import argparse
from collections.abc import Iterable, Iterator

import kaldi_native_fbank as knf
import numpy as np
import pocketsphinx
import soundfile

import kaldi_mf

RATE = 16000
PIECE_SAMPLES = 1600  # a tenth of a second
# The filterbank and the cepstra of pocketsphinx's US English model.
BINS, LOW_HERTZ, HIGH_HERTZ = 25, 130, 6800
CEPSTRA = 13


def log_mel_frames(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """For each piece of audio, the (frames, 25) log-Mel features that it completes."""
    options = knf.FbankOptions()
    options.frame_opts.window_type = "hamming"
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = BINS
    options.mel_opts.low_freq = LOW_HERTZ
    options.mel_opts.high_freq = HIGH_HERTZ
    extractor = knf.OnlineFbank(options)
    done = 0
    for piece in pieces:
        extractor.accept_waveform(RATE, piece.tolist())
        frames = np.array([extractor.get_frame(t) for t in range(done, extractor.num_frames_ready)])
        extractor.pop(len(frames))
        done += len(frames)
        yield frames.reshape(-1, BINS)


def reconstructed(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The same frames without their noise, at most nine frames later."""
    config = {"num_mel_bins": BINS, "low_freq": LOW_HERTZ, "high_freq": HIGH_HERTZ}
    stream = kaldi_mf.FrontEnd(fbank_config=config).stream()
    for frames in chunks:
        yield stream.accept(frames)
    yield stream.finish()


def words_so_far(chunks: Iterable[np.ndarray]) -> Iterator[str]:
    """The recogniser's best guess after each chunk of log-Mel features, and then its last word."""
    corners = 700 * np.geomspace(1 + LOW_HERTZ / 700, 1 + HIGH_HERTZ / 700, BINS + 2)
    log_areas = np.log((corners[2:] - corners[:-2]) / 2)  # its filters have an area of one
    decoder = pocketsphinx.Decoder(loglevel="FATAL")
    decoder.start_utt()
    for frames in chunks:
        if len(frames):
            cepstra = kaldi_mf.fbank_to_mfcc(frames - log_areas, num_ceps=CEPSTRA, use_energy=False)
            decoder.process_cep(cepstra.astype("<f4").tobytes())
        yield decoder.hyp().hypstr if decoder.hyp() else ""
    decoder.end_utt()
    yield decoder.hyp().hypstr if decoder.hyp() else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("audio")
    parser.add_argument("--untouched", action="store_true", help="leave kaldi-mf out, to compare")
    options = parser.parse_args()
    with soundfile.SoundFile(options.audio) as audio:
        if (audio.samplerate, audio.channels) != (RATE, 1):
            parser.error(f"{options.audio} must have one channel at {RATE} Hz")
        chunks = log_mel_frames(audio.blocks(PIECE_SAMPLES, dtype="int16"))
        shown = ""
        for words in words_so_far(chunks if options.untouched else reconstructed(chunks)):
            if words != shown:
                print(shown := words, flush=True)


if __name__ == "__main__":
    main()
