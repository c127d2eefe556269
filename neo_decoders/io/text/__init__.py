"""CSV and TSV files, as programs, people and spreadsheets save them."""
