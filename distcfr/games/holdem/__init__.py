"""Two-player limit hold'em, on arrays: its rules, cards, betting, ranges and engine."""
