"""Reading recordings and writing results, one format a file."""
