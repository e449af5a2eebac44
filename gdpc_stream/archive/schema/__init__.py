"""What an archive's series, clock and options are."""
