"""Speed, memory and link figures: everything measured that the docs quote."""
