"""Write the files of the current format versions. Those of released versions must never change.

python tests/make_fixtures.py
"""

import functools
import os
import shutil

from support import FIXTURES, speech, triple

import kaldi_mf
from kaldi_mf.cli.main import run
from kaldi_mf.corpus import state
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.models import checkpoint, container
from kaldi_mf.models.model import Model
from kaldi_mf.network.training import per_filterbank as network_training
from kaldi_mf.network.training.per_filterbank import NetworkOptions, random_network
from kaldi_mf.priors.training import PriorOptions, PriorTrainer, train_audio_classifier

os.chdir(FIXTURES)
fbank, (noisy, clean, _) = FbankOptions(num_mel_bins=6), triple(num_mel_bins=6)
if not os.path.exists(name := f"model-v{container.VERSION}.mfm"):
    parts = PriorTrainer([clean], fbank.layout, PriorOptions(num_gauss=3)).train()
    parts += [
        train_audio_classifier([speech()], fbank, 0),
        random_network(6, NetworkOptions(width=4, num_blocks=2)),
    ]
    with open(name, "wb") as file:
        file.write(Model(fbank.layout, {}).with_parts(*parts, priors="a fixture").to_bytes())
    results = {
        m: kaldi_mf.reconstruct(noisy[60:70], method=m, model=name) for m in ("neural", "hmm-tgi")
    }
    kaldi_mf.write_table(
        f"ark,t:model-v{container.VERSION}.txt", {"input": noisy[60:70], **results}
    )
if not os.path.exists(folder := f"conversion-v{state.VERSION}"):
    os.makedirs(f"{folder}/src")
    os.chdir(folder)
    kaldi_mf.write_table(
        "ark,scp:in.ark,src/feats.scp", {k: noisy[i : i + 20] for k, i in (("a", 0), ("b", 60))}
    )
    os.utime("in.ark", (0, 0))
    assert (
        run(["convert", "--method=spectral-subtraction", "--shard-minutes=0.01", "src", "whole"])
        == 0
    )
    os.makedirs("dst/mf-shards")
    for name in ("plan.json", "shard.0.json", "feats.0.ark"):
        shutil.copy(f"whole/mf-shards/{name}", "dst/mf-shards")
    shutil.rmtree("whole")
os.chdir(FIXTURES)
if not os.path.exists(name := f"checkpoint-v{container.VERSION}"):
    network_training.REPORT_SECONDS = 0
    options = NetworkOptions(num_steps=2, batch_pieces=1, width=4, num_blocks=2)
    start, keep = (
        random_network(6, options),
        functools.partial(checkpoint.write, name, vars(options)),
    )
    network_training.train_network([clean], [noisy], fbank.layout, start, options, keep=keep)
