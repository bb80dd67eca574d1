# DNCFR with the settings of the Neural ReCFR-B paper's Table I, which are for flop hold'em.
game: leduc
algorithm: dncfr
iterations: 1000
traversals: 10_000
sampler: {kind: robust, stratified: false}
memory: {kind: reservoir, capacity: 10_000_000}
network: {width: 64, depth: 3}
clip: true
gamma: 0
regret:
  steps: 400
  batch_size: 10_000
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: true
  weight_power: 0
average:
  steps: 400
  batch_size: 10_000
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: true
  weight_power: 0
