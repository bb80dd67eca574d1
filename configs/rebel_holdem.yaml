# ReBeL on turn endgame hold'em, with the settings of its paper, which had many GPUs.
game: teh
algorithm: rebel
paper: true
