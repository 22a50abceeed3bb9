"""What every compiled kernel is made of: vector arithmetic, shared state, and the compiler with its cache."""
