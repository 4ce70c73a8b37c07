"""The comparison of an emitted module with mpmath."""
