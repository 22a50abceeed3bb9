"""Runs a sampler on a target: noise, the stepping loop, threads and checkpoints."""
