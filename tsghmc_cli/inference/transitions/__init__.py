"""The ways in which a posterior's chains move. `protocol.py` says what each must do."""
