"""The peers of peers.py: how each is fetched, built and run."""
