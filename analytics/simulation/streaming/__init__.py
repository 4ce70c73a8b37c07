"""Paths written to a file a block at a time, from this process or from many."""
