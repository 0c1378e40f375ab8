"""Whisper's decoder, and its greedy transcripts.

`model` is a `WhisperForConditionalGeneration`, and `heard` its encoder's (1, steps, width).
"""

import inspect
from typing import Any

import torch
from torch import Tensor


def greedy_transcript(model: Any, heard: Tensor, most_tokens: int) -> list[int]:
    """The tokens, up to the end token: without timestamps, in the language that the model hears."""
    config = model.generation_config
    prompt = _prompt(model, heard)
    end = prompt.new_tensor(config.eos_token_id)
    never = list(config.suppress_tokens or [])
    not_first = list(config.begin_suppress_tokens or [])
    tokens: list[int] = []
    latest = prompt
    cache = None
    for _ in range(min(most_tokens, model.config.max_target_positions - prompt.shape[1])):
        scores, cache = _next_scores(model, heard, latest, cache)
        scores[:, never if tokens else never + not_first] = -torch.inf
        latest = scores.argmax(1, keepdim=True)
        tokens.append(int(latest))
        if torch.isin(latest, end):
            break
    return tokens


def _next_scores(model: Any, heard: Tensor, latest: Tensor, cache: Any) -> tuple[Tensor, Any]:
    decoder = model.get_decoder()
    # transformers renamed it within version 5.
    name = (
        "cache" if "cache" in inspect.signature(decoder.forward).parameters else "past_key_values"
    )
    result = decoder(latest, encoder_hidden_states=heard, use_cache=True, **{name: cache})
    return model.get_output_embeddings()(result.last_hidden_state[:, -1]), result[name]


def _prompt(model: Any, heard: Tensor) -> Tensor:
    """(1, n) the tokens that state the language and the task."""
    config = model.generation_config
    start = torch.full((1, 1), config.decoder_start_token_id, device=heard.device)
    columns = [start]
    if getattr(config, "is_multilingual", False):
        languages = start.new_tensor(list(config.lang_to_id.values()))
        scores, _ = _next_scores(model, heard, start, None)
        columns.append(languages[scores[:, languages].argmax(1, keepdim=True)])
        columns.append(torch.full_like(start, config.task_to_id["transcribe"]))
    if (no_timestamps := getattr(config, "no_timestamps_token_id", None)) is not None:
        columns.append(torch.full_like(start, no_timestamps))
    return torch.cat(columns, dim=1)
