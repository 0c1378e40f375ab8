"""The usual fbank stage, with `MissingFeatureFbank()` where `Fbank()` would stand."""

import argparse
from pathlib import Path

import torch
from lhotse import CutSet, LilcomChunkyWriter, load_manifest

from kaldi_mf.lhotse import MissingFeatureFbank

torch.set_num_threads(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nj", type=int, default=1)
    parser.add_argument("manifests", type=Path)
    parser.add_argument("fbank", type=Path)
    arguments = parser.parse_args()
    cuts = CutSet.from_manifests(
        recordings=load_manifest(arguments.manifests / "librispeech_recordings_dev.jsonl.gz"),
        supervisions=load_manifest(arguments.manifests / "librispeech_supervisions_dev.jsonl.gz"),
    )
    arguments.fbank.mkdir(parents=True, exist_ok=True)
    cuts = cuts.compute_and_store_features(
        extractor=MissingFeatureFbank(),
        storage_path=arguments.fbank.resolve() / "librispeech_feats_dev",
        num_jobs=arguments.nj,
        storage_type=LilcomChunkyWriter,
    )
    cuts.to_file(manifest := arguments.fbank / "librispeech_cuts_dev.jsonl.gz")
    print(f"Wrote {manifest}")


if __name__ == "__main__":
    main()
