# ReBeL on Liar's Dice, with the settings of its paper.
game: liars_dice_4
algorithm: rebel
paper: true
