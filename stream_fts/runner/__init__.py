"""The machinery that runs a method: its settings, its kernels, its repartitions and its snapshots."""
