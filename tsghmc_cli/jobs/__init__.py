"""One job: its settings joined to its problem and its sampler, checked and costed before any work is done."""
