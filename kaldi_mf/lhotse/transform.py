"""The transform that reconstructs a dataset's batches of features."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import torch
from lhotse.features.base import FeatureExtractor
from torch.nn.utils.rnn import pad_sequence

from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.base.options import shows_keywords
from kaldi_mf.description import lhotse_extractors
from kaldi_mf.description.config import config_values
from kaldi_mf.lhotse.common import as_array, config_of
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.keywords import FrontEndKeywords
from kaldi_mf.pipeline.options import FrontEndOptions
from kaldi_mf.pipeline.packing import packed_utterances
from kaldi_mf.torch import Reconstructor

if TYPE_CHECKING:
    from typing_extensions import Unpack


class MissingFeatureTransform:
    """For a dataset's `input_transforms`: reconstructs each item of a batch, but not its padding.

    It must come before SpecAugment and normalisation. A batch on a GPU is done there by
    `kaldi_mf.torch.Reconstructor`, if the method is the default one.

    Args:
        extractor: The lhotse extractor that made the features, such as `WhisperFbank()` or
            `Mfcc()`. It may be left out for `Fbank` at 16 kHz.
        **options: The keywords of `kaldi_mf.FrontEnd`. If `fbank_config` does not give the number
            of bins, the batch does.

    Example:
        >>> batch = torch.from_numpy(cut.compute_features(Mfcc()))[None]
        >>> MissingFeatureTransform(Mfcc(), strength=0.8)(batch).shape
        torch.Size([1, 200, 13])
    """

    @shows_keywords(FrontEndKeywords, FrontEndOptions)
    def __init__(
        self, extractor: FeatureExtractor | None = None, **options: "Unpack[FrontEndKeywords]"
    ) -> None:
        self._options: dict[str, Any] = dict(options)
        model = self._options.get("model")
        if isinstance(model, (str, os.PathLike)) and os.path.isfile(model):
            self._options["model"] = os.path.abspath(model)
        if extractor is not None:
            if any(self._options.get(name) for name in ("fbank_config", "mfcc_config")):
                raise UsageError("The extractor and a config both describe the features. Drop one")
            self._options["fbank_config"] = config_of(extractor)
        elif self._options.get("fbank_config"):  # a loader's worker may not find the file again
            self._options["fbank_config"] = config_values(self._options["fbank_config"])
        self._described = FrontEnd(**self._options).description  # wrong options show at once
        self._front_ends: dict[int, FrontEnd] = {}
        self._modules: dict[tuple[int, torch.device], Reconstructor] = {}

    def __call__(self, features: torch.Tensor, supervision_segments: Any = None) -> torch.Tensor:
        """Reconstruct a batch.

        Args:
            features: (batch, frames, columns), padded with lhotse's `LOG_EPSILON`.
            supervision_segments: (supervisions, 3) rows, first frames and frame counts, as lhotse
                passes them. They tell apart the utterances that `CutConcatenate` has packed.

        Returns:
            A new tensor of the same shape and type, on the same device.
        """
        if features.ndim != 3:
            raise KaldiMfError(
                f"Expected (batch, frames, bins) features, not {tuple(features.shape)}"
            )
        batch = features.detach().clone(memory_format=torch.contiguous_format)
        utterances = list(batch)
        if not batch.is_meta:  # which has shapes and no values
            rows = zip(batch, _supervised_frames(supervision_segments, len(batch)), strict=True)
            utterances = [
                row[frames]
                for row, supervised in rows
                for frames in packed_utterances(as_array(row), supervised)
            ]
        if utterances:
            for utterance, clean in zip(utterances, self._reconstructed(utterances), strict=True):
                utterance.copy_(clean[: len(utterance)])
        return batch

    def _reconstructed(self, utterances: list[torch.Tensor]) -> Iterable[torch.Tensor]:
        """The clean (frames, columns) of each, perhaps with padding at the end."""
        columns = utterances[0].shape[1]
        module = self._module(columns, utterances[0].device)
        if module is None:
            front_end = self._front_end(columns)
            return [torch.from_numpy(front_end.reconstruct(as_array(x))) for x in utterances]
        lengths = torch.tensor([len(utterance) for utterance in utterances])
        with torch.no_grad():
            return module(pad_sequence(utterances, batch_first=True), lengths)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_modules": {}}  # another process may not have their devices

    def _module(self, columns: int, device: torch.device) -> Reconstructor | None:
        """The torch module for such batches, or None if they are to be done on the CPU."""
        if device.type == "cpu":
            return None  # there our own kernels are faster
        plan = self._front_end(columns).plan(columns)
        if plan.method != "neural" or plan.mask_before_method:
            return None  # only the network exists in torch
        if (columns, device) not in self._modules:
            self._modules[columns, device] = Reconstructor(**self._keywords(columns)).to(device)
        return self._modules[columns, device]

    def _front_end(self, columns: int) -> FrontEnd:
        if columns not in self._front_ends:
            self._front_ends[columns] = FrontEnd(**self._keywords(columns))
        return self._front_ends[columns]

    def _keywords(self, columns: int) -> dict[str, Any]:
        config = self._completed_config(columns)
        return self._options if config is None else self._options | {"fbank_config": config}

    def _completed_config(self, columns: int) -> dict[str, Any] | None:
        """The filterbank of a batch so wide, where the options leave it open."""
        description = self._described
        config = self._options.get("fbank_config") or {}
        bins = columns - description.extra_columns - config.get("use_energy", False)
        if description.is_cepstral or "num_mel_bins" in config or "description" in self._options:
            return None
        if description.log_scale == "whisper":
            defaults = lhotse_extractors.extractor_values({"feature_type": "whisper-fbank"})
        elif config and description.columns != columns:  # Kaldi's 23 bins were not meant
            defaults = lhotse_extractors.FBANK_DEFAULTS
        else:
            return None
        return defaults | config | {"num_mel_bins": bins}


def _supervised_frames(segments: Any, count: int) -> list[list[range]]:
    """For each of a batch's rows, the frames of its supervisions."""
    rows: list[list[range]] = [[] for _ in range(count)]
    if segments is None:
        return rows
    if isinstance(segments, Mapping):  # as an input strategy's `supervision_intervals` gives them
        columns = [segments[name] for name in ("sequence_idx", "start_frame", "num_frames")]
        segments = torch.stack(columns, dim=1)
    table = torch.as_tensor(segments)
    if table.ndim != 2 or table.shape[1] != 3:
        return rows  # other datasets pass other things, such as lengths
    for row, start, frames in table.long().tolist():
        if 0 <= row < count:
            rows[row].append(range(start, start + frames))
    return rows
