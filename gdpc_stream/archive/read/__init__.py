"""From chunks to arrays and frames."""
