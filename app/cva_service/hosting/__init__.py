"""What `cva serve` runs on one host: the API, its workers and an embedded Redis."""
