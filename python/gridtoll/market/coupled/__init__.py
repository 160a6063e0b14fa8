"""The dispatch of hours that stores, budgets and ramp limits couple."""
