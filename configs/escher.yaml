# ESCHER with the sizes that OpenSpiel's port uses on Kuhn poker. There the value network has 512
# episodes of its own; here it learns from the latest of the others.
game: kuhn
algorithm: escher
iterations: 100
traversals: 1024
sampler: {kind: outcome, exploration: 1}
memory: {kind: reservoir, capacity: 1_000_000}
network: {width: 64, depth: 1}
regret:
  steps: 375
  batch_size: 256
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  warm_start: false
value:
  steps: 512
  batch_size: 256
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  capacity: 10_000
  warm_start: false
  target_steps: 50
average:
  steps: 2500
  batch_size: 256
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  steps_per_iteration: null
  loss: squared_probabilities
