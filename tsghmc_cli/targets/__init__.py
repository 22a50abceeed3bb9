"""What chains run on: an objective with its gradients, in any frame of coordinates."""
