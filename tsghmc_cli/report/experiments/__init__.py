"""The figure and the finding of each named experiment: a module with `present(members, page)`."""
