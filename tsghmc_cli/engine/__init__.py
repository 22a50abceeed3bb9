"""Noise, the stepping loop, threads and checkpoints."""
