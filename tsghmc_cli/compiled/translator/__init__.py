"""Turns a function that JAX has traced into code on packs, eight chains at a time.

`primitives` runs the trace on arrays of unknown entries. That fills a `graph` with a few basic `operations`, and
`emitting` writes the graph as LLVM's text. What would be too long to write out becomes a routine, which the graph
calls: one of `loops`, or of `lapack`. Whatever does not fit raises `Untranslatable`.
"""
