"""The `kaldi-mf` program: one command a file."""
