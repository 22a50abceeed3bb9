"""Arguments, Hydra and the terminal."""
