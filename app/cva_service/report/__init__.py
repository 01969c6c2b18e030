"""Results for people and spreadsheets: CSV, a terminal table and a web page."""
