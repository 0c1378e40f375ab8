"""The Numba kernels: conditionals, truncation and forward-backward. Only this imports Numba."""
