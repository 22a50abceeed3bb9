"""The figures and the findings of the named experiments.

An experiment's `study.analysis` names a module here, whose `present(members, page)` adds to the sweep's page. It is
given all the jobs, of which at least one has results. The other modules are parts of those.
"""
