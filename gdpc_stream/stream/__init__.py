"""Windows in sequence: warm start and refresh."""
