"""Joined tables, figures and HTML, made from stored results alone.

`run_page`, `sweep_page` and `answer_pages` each turn a result into a `page.Page`, and `publish` writes a page to a
folder. `experiments/` adds the findings of each named experiment.
"""
