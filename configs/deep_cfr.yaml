# Deep CFR with the settings of its paper.
game: leduc
algorithm: deep_cfr
paper: true
