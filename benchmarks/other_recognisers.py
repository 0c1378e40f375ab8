"""Recognisers that we did not tune for, through enhance-wav, on librispeech/dev.

pip install pocketsphinx transformers kaldialign
python benchmarks/other_recognisers.py [pocketsphinx] [wav2vec2] [whisper]
"""

import argparse
import re

import numpy as np
from common import head, measure, row, setting

from kaldi_mf.tables.audio import audio_entries
from kaldi_mf.tables.streams import Files
from kaldi_mf.tables.text import read_map

parser = argparse.ArgumentParser()
parser.add_argument("names", nargs="*", default=["pocketsphinx", "wav2vec2", "whisper"])
parser.add_argument("--every", type=int, default=1, help="take only every so many utterances")
options = setting(__doc__, parser)
data, work = options.shared.resolve() / "data", options.work.resolve()


def pocketsphinx():
    from pocketsphinx import Decoder

    decoder = Decoder(loglevel="FATAL")

    def transcribe(samples: np.ndarray) -> str:
        decoder.start_utt()
        decoder.process_raw(samples.astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return transcribe


def wav2vec2():
    import torch
    from transformers import AutoProcessor, Wav2Vec2ForCTC

    name = "facebook/wav2vec2-base-960h"
    processor, model = AutoProcessor.from_pretrained(name), Wav2Vec2ForCTC.from_pretrained(name)

    @torch.inference_mode()
    def transcribe(samples: np.ndarray) -> str:
        inputs = processor(samples / 32768, sampling_rate=16000, return_tensors="pt")
        return processor.batch_decode(model(inputs.input_values).logits.argmax(-1))[0]

    return transcribe


def whisper():
    from transformers import AutoProcessor, WhisperForConditionalGeneration

    name = "openai/whisper-tiny"
    processor = AutoProcessor.from_pretrained(name)
    model = WhisperForConditionalGeneration.from_pretrained(name)

    def transcribe(samples: np.ndarray) -> str:
        inputs = processor(samples / 32768, sampling_rate=16000, return_tensors="pt").input_features
        most = 10 + 6 * len(samples) // 16000  # it can loop in noise
        tokens = model.generate(inputs, language="en", task="transcribe", max_new_tokens=most)
        return processor.batch_decode(tokens, skip_special_tokens=True)[0]

    return transcribe


def main() -> None:
    from table import Judge

    paths = sorted((data / "librispeech/dev").glob("*.flac"))[:: options.every]
    (work / "libri.scp").write_text("".join(f"{path.stem} {path}\n" for path in paths))
    text = read_map(data / "librispeech/dev/text")
    judge, tables = Judge({p.stem: text[p.stem] for p in paths}), {"clean": f"scp:{work}/libri.scp"}
    for snr in (10, 0):
        tables[f"{snr} dB"] = noisy = f"ark:{work}/libri-{snr}.ark"
        measure(
            "corrupt", f"--add-noise={data}/noise/test", f"--snr-db={snr}", tables["clean"], noisy
        )
    for number, table in enumerate(tables.values()):
        measure("enhance-wav", table, f"ark:{work}/libri-enhanced-{number}.ark")
    print(f"{len(paths)} utterances, {judge.lengths.sum()} words")
    head("Recogniser", "Condition", "Untouched", "Enhanced", "Points gained (95% interval)")
    for name in options.names:
        transcribe = {f.__name__: f for f in (pocketsphinx, wav2vec2, whisper)}[name]()
        for number, (condition, table) in enumerate(tables.items()):
            errors = []
            for source in (table, f"ark:{work}/libri-enhanced-{number}.ark"):
                heard = {
                    key: transcribe(load().samples) for key, load in audio_entries(source, Files())
                }
                errors.append(
                    judge.errors(
                        {k: re.findall(r"[A-Z0-9']+", x.upper()) for k, x in heard.items()}
                    )
                )
            row(
                name,
                condition,
                *map(judge.rate, errors),
                judge.with_interval(errors[0] - errors[1]),
            )


main()
