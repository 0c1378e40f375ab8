"""Errors, arrays, options, registries and threads: what every other folder builds on."""
