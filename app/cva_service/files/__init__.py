"""Trades, quotes and fixings from CSV and xlsx files."""
