"""One taming a file: `tame(s)` turns `s.gradient` into `s.drift`."""
