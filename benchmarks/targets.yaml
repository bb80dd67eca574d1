# The seconds and episodes that four more sampling algorithms need for a target.
#   distcfr compare benchmarks/targets.yaml --out runs/targets
game: leduc
algorithm: [neural_recfr_b, dncfr, nfsp, escher]
seed: 0
target: 0.1
neural_recfr_b:target: 0.06
dncfr:target: 0.05
episodes: 1e8
evaluations_per_decade: 10
