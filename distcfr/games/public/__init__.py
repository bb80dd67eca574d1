"""Games as ReBeL sees them: public states, with a belief over each player's private hands."""
