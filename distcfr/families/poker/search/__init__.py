"""What poker offers ReBeL: its stages are betting rounds on one board.

game.py                  the whole game: its states, its variations in self-play and its defaults
subgames.py              one round's tree from any position, and the deal that follows it
boards.py                what each hand wins from a range, and how strong it may become
last_round.py            solves the last round, which needs no network
hand_network.py          the default value network for all rounds
hand_features.py         that network's features of a hand, and of the two ranges
hand_features_torch.py   their twin for a GPU
paper_network.py         the paper's value network
policy.py                the saved policy, as hold'em's evaluators ask it about whole ranges
"""
