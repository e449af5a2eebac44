"""Objects by key, in a folder or an object store."""
