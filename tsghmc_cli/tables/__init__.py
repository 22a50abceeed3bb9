"""Reading users' tables as people save them."""
