"""Basel capital for CVA risk (MAR50).

`sensitivities` turns a netting set's Greeks, and `hedges` a book's hedges, into sensitivities to the standard's
factors. They add up by factor. `standardised` aggregates them into SA-CVA, and `basic` gives BA-CVA from exposures at
default. `rules` holds the standard's parameters.
"""
