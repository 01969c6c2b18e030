"""Each floating period's rate, as what is known of it plus multiples of its index's growth over spans of days."""
