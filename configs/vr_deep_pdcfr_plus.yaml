# VR-DeepPDCFR+ with the settings of the DeepPDCFR paper's Table 2.
# The value network's restarts and target network are from its authors' program, which takes
# 1,000 value steps where the table has 10,000.
game: leduc
algorithm: vr_deep_pdcfr_plus
episodes: 10_000_000
traversals: 10_000
sampler: {kind: outcome, exploration: 0.6}
memory: {kind: reservoir, capacity: 1_000_000}
network: {width: 64, depth: 3}
alpha: 2.3
gamma: 2
fresh_predictions: true
regret:
  steps: 750
  batch_size: 2048
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  warm_start: true
value:
  steps: 10_000
  batch_size: 2048
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  capacity: 1_000_000
  warm_start: false
  target_steps: 50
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
