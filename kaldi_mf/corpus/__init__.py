"""Data directories, cut manifests, corruption, and parallel, resumable conversion."""
