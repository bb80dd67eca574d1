# Deep CFR on flop hold'em, with the network and the settings of its paper (Section 5.2).
game: fhp_cap4
algorithm: deep_cfr
iterations: 450
traversals: 10_000
sampler: {kind: external, stratified: false}
memory: {kind: reservoir, capacity: 40_000_000}
network: {kind: embedding, width: 64}
hand_strength: false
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
