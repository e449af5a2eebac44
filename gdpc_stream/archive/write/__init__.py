"""From panels to committed windows."""
