"""Models of default: the density of a loss in time, under independence, a copula or a stochastic intensity."""
