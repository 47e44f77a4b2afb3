"""Runs the gateway beside its peers and compares what they cost."""
