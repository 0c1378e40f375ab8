"""The options, their defaults, and the chain that one utterance passes through."""
