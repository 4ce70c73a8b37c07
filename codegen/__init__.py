"""From a derivation to a guarded module."""
