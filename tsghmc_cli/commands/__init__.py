"""What each command does, from its arguments to its folder. The command line and the Python functions share this."""
