# SD-CFR with its author's settings for Leduc (Steinberger 2019).
game: leduc
algorithm: sd_cfr
iterations: 5000
traversals: 1500
sampler: {kind: external, stratified: false}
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
  warm_start: true
