"""Files and feeds in, tables out."""
