"""`optsr inspect`: what is in a user's files, and the formulas that fit it."""
