# Exploitability against time for every tabular solver on a compiled tree.
#   distcfr compare benchmarks/tabular.yaml --jobs 1 --out runs/tabular
game: [kuhn, leduc, liars_dice_5, liars_dice_6, goofspiel_5, goofspiel_6, battleship_2, battleship_3]
algorithm: [cfr, cfr_plus, linear_cfr, dcfr, dcfr_plus, pcfr_plus, pdcfr_plus, mccfr, recfr, recfr_b, xfp, linear_fp, flop]
seed: 0
seconds: 0.3
target: 1e-9
