"""Fbank, MFCC, CMVN, deltas and rate maps, and what a matrix's columns mean."""
