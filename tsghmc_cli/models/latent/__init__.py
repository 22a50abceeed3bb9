"""The continuous sites of a model in any language: their coordinates, a hierarchy's centring, and starting points."""
