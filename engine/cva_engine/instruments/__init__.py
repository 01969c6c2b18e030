"""Conventions, schedules and products, turned into arrays of cash flows."""
