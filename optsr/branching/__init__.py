"""Branch and bound: the search, its two rules, and the trees that certify its bounds."""
