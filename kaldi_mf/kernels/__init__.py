"""All the code that Numba compiles. No other folder imports Numba.

| Modules | What they hold |
|---|---|
| `compiling`, `lanes`, `normal` | the decorators, the vector type, and functions on it |
| `mixture`, `shortlist` | a Gaussian mixture's tables, and the pruning of its components |
| `conditional`, `cells`, `diagonal`, `bounded_map` | what one component says about a frame |
| `posteriors` | weighing the components, frame by frame or through an HMM |
| `process`, `noise_tracking`, `states` | the loops of `correlation`, `noise/` and `recognition/` |
| `products`, and the rest | matrix products, and the networks that are built on them |

In shapes, T counts frames, D bins, K components and B blocks of 16 components. The loop indices
t, d and k run over the same. Arrays are C-ordered float32 unless a docstring says otherwise, and
no index is checked.
"""
