# The VR-DeepDCFR+ settings of the DeepPDCFR paper's Table 2, on external sampling.
game: leduc
algorithm: deep_dcfr_plus
iterations: 500
traversals: 10_000
sampler: {kind: external, stratified: false}
memory: {kind: reservoir, capacity: 1_000_000}
network: {width: 64, depth: 3}
alpha: 2
gamma: 2
regret:
  steps: 750
  batch_size: 2048
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  warm_start: true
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
