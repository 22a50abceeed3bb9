"""An ordinary NumPyro model as a target: its sites, its centring, its data and its predictions."""
