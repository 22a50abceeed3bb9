"""From KEY=VALUE words and YAML groups to plain settings. Only this layer knows Hydra."""
