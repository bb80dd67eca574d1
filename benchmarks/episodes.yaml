# The DeepPDCFR paper's Figure 1: exploitability against episodes, in its eight games.
#   distcfr compare benchmarks/episodes.yaml --out runs/episodes
game: [kuhn, leduc, liars_dice_5, liars_dice_6, goofspiel_5, goofspiel_6, battleship_2, battleship_3]
algorithm: [vr_deep_dcfr_plus, vr_deep_pdcfr_plus, dream, deep_cfr, nfsp, qpg, rpg]
seed: 0
episodes: 1e6
evaluations_per_decade: 3
sampler.kind: outcome
traversals: 10_000 # The paper's number for the four CFR algorithms.
nfsp:traversals: 2500
qpg:traversals: 2500
rpg:traversals: 2500
