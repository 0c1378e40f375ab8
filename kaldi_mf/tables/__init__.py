"""Kaldi's files: specifiers, streams, matrix and audio entries, and acoustic models."""
