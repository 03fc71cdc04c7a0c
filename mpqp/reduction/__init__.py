"""From the user's problem to a well-scaled one with inequalities only: scaling, elimination and the chart."""
