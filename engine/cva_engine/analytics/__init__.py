"""What a desk asks for: prices, explain, scenarios, hedges, what-if, totals and capital."""
