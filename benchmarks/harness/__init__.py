"""What the suites share: panels, peers, clocks, tables and saved results."""
