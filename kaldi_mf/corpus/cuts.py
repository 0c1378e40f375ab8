"""The former way to read a manifest's features. Use `corpus.reading.read_features`."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.corpus.reading import read_features
from kaldi_mf.features.description import Description
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.tables.readers import Entries
from kaldi_mf.tables.streams import Files


def cut_entries(
    name: str, given: FbankOptions | None
) -> tuple[Entries[Array], FbankOptions | None]:
    """The features of a manifest's cuts, and their filterbank."""
    entries, description = read_features(name, Files(), Description(fbank=given).to_dict())
    return entries, description.fbank
