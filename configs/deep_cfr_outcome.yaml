# Outcome-sampling Deep CFR with the settings of the DeepPDCFR paper's Table 2.
game: leduc
algorithm: deep_cfr
episodes: 10_000_000
traversals: 10_000
sampler: {kind: outcome, exploration: 0.6}
memory: {kind: reservoir, capacity: 1_000_000}
network: {width: 64, depth: 3}
regret:
  steps: 750
  batch_size: 2048
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  warm_start: false
average:
  steps: 5000
  batch_size: 2048
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  steps_per_iteration: null
  loss: squared_probabilities
