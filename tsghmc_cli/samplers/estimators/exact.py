"""The target's gradient over all its rows, or in closed form."""

exact = True
