"""The command line: its arguments, their composition by Hydra into settings, and what each command does."""
