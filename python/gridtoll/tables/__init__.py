"""From text, Parquet and workbooks to typed columns: encodings, headers, numbers and dates."""
