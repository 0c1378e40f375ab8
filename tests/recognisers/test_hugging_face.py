"""Tiny random models, against transformers' own results."""

import sys

import pytest
import torch
import transformers

from kaldi_mf import KaldiMfError
from kaldi_mf.recognisers.loading import load
from kaldi_mf.recognisers.whisper_decoding import _prompt, greedy_transcript

FEATURES = torch.randn(2, 50, 80, generator=torch.Generator().manual_seed(0))
SAMPLES = 3000 * torch.randn(2, 2000, generator=torch.Generator().manual_seed(0))


@pytest.fixture
def whisper():
    """Its window has 100 frames."""
    torch.manual_seed(0)
    sizes = {"layers": 2, "attention_heads": 2, "ffn_dim": 16}
    tokens = {"pad_token_id": 10, "bos_token_id": 10, "eos_token_id": 10}
    config = transformers.WhisperConfig(
        vocab_size=17,
        d_model=16,
        max_source_positions=50,
        max_target_positions=20,
        decoder_start_token_id=11,
        init_std=0.3,
        begin_suppress_tokens=None,
        **tokens,
        **{f"{part}_{name}": n for part in ("encoder", "decoder") for name, n in sizes.items()},
    )
    model = transformers.WhisperForConditionalGeneration(config)
    model.generation_config = transformers.GenerationConfig(
        decoder_start_token_id=11,
        is_multilingual=True,
        lang_to_id={"<|en|>": 12, "<|de|>": 13},
        task_to_id={"translate": 14, "transcribe": 15},
        no_timestamps_token_id=16,
        suppress_tokens=[3, 11, 12, 13, 14, 15, 16],
        begin_suppress_tokens=[10],
        **tokens,
    )
    model.save_pretrained("whisper")
    return load("hf:whisper")


def save_wav2vec2(kind):
    torch.manual_seed(0)
    config = transformers.Wav2Vec2Config(
        vocab_size=8,
        hidden_size=16,
        num_hidden_layers=1,
        num_attention_heads=2,
        intermediate_size=16,
        conv_dim=(8, 8),
        conv_kernel=(10, 8),
        conv_stride=(5, 4),
        num_conv_pos_embeddings=4,
        num_conv_pos_embedding_groups=2,
        initializer_range=0.3,
    )
    kind(config).save_pretrained("wav2vec2")
    extractor = transformers.Wav2Vec2FeatureExtractor(sampling_rate=8000)
    extractor.save_pretrained("wav2vec2")
    return extractor


def test_whispers_encoder(whisper):
    assert whisper.description.log_scale == "whisper"
    assert whisper.description.layout.mel_scale == "slaney"
    window = FEATURES.reshape(1, 100, 80)
    lengths = torch.tensor([100])
    own = whisper.model.get_encoder()(window.mT)
    torch.testing.assert_close(whisper(window, lengths), own.last_hidden_state)
    assert whisper(window[:, :31], torch.tensor([31])).shape == (1, 16, 16)
    twice = whisper(window.repeat(1, 2, 1), 2 * lengths)
    torch.testing.assert_close(twice, own.last_hidden_state.repeat(1, 2, 1))


def test_whispers_decoder(whisper):
    window = FEATURES.reshape(1, 100, 80)
    heard = whisper(window, torch.tensor([100]))
    own = whisper.model.generate(
        window.mT, task="transcribe", max_new_tokens=8, return_dict_in_generate=True
    )
    prompt = _prompt(whisper.model, heard)[0].tolist()
    transcript = greedy_transcript(whisper.model, heard, 8)
    assert len(transcript) == 8
    assert prompt + transcript == own.sequences[0].tolist()


def test_whispers_decoder_stops_at_the_end_token(whisper):
    heard = whisper(FEATURES.reshape(1, 100, 80), torch.tensor([100]))
    tokens = greedy_transcript(whisper.model, heard, 8)
    whisper.model.generation_config.eos_token_id = tokens[3]
    assert greedy_transcript(whisper.model, heard, 8) == tokens[: tokens.index(tokens[3]) + 1]


def test_whisper_keeps_the_contract(whisper, check_contract):
    check_contract(whisper, FEATURES, torch.tensor([50, 23]))


def test_ctc(check_contract):
    extractor = save_wav2vec2(transformers.Wav2Vec2ForCTC)
    recogniser = load("hf:wav2vec2")
    assert recogniser.sample_rate == 8000 and recogniser.description is None
    values = extractor(list(SAMPLES.numpy() / 32768), sampling_rate=8000, return_tensors="pt")
    own = recogniser.model(**values).logits.log_softmax(2)
    found = recogniser(SAMPLES, torch.tensor([2000, 2000]))
    torch.testing.assert_close(found, own, atol=1e-4, rtol=0)
    check_contract(recogniser, SAMPLES, torch.tensor([2000, 900]))


def test_models_that_cannot_be_used(tmp_path, monkeypatch):
    with pytest.raises(KaldiMfError, match=r"Cannot load hf:.*save_pretrained"):
        load(f"hf:{tmp_path}")
    save_wav2vec2(transformers.Wav2Vec2Model)
    with pytest.raises(KaldiMfError, match="lacks the weights lm_head"):
        load("hf:wav2vec2")
    transformers.BertConfig().save_pretrained("bert")
    with pytest.raises(KaldiMfError, match="of the type 'bert'"):
        load("hf:bert")
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(KaldiMfError, match=r"\[transformers\]"):
        load("hf:wav2vec2")
