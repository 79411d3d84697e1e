"""One `Table` for each file format: delimited text, Excel, Parquet and DBN."""
