# Deep CFR with the settings of its paper (Brown et al. 2019, Section 5.2), which are for flop
# hold'em. configs/deep_cfr_fhp.yaml has its game and its network too.
game: leduc
algorithm: deep_cfr
iterations: 450
traversals: 10_000
sampler: {kind: external, stratified: false}
memory: {kind: reservoir, capacity: 40_000_000}
network: {width: 64, depth: 3}
regret:
  steps: 4000
  batch_size: 10_000
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  clip_norm: 1
  warm_start: false
average:
  steps: 4000
  batch_size: 10_000
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  clip_norm: 1
  steps_per_iteration: null
  loss: squared_probabilities
