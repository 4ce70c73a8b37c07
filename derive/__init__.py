"""From a spec to its algebra."""
