"""Trades, CSA terms, quotes and fixings from CSV and xlsx files."""
