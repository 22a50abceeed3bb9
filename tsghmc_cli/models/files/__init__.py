"""Loading a user's Python file, compiling its functions, and pointing to their line when one fails."""
