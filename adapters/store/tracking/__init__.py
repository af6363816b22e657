"""Events, for bandits with goals: each visitor's totals, and the guard that watches them."""
