"""What is made of prices and Greeks: explain, scenarios, hedges, what-if, totals and capital."""
