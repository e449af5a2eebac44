"""Lines of CSV, JSON or line protocol go in, and `Cells` come out. May import `texts`."""
