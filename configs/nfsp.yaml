# NFSP with the settings of the Neural ReCFR-B paper's Table I, which are for flop hold'em, and the
# exploration of the DeepPDCFR paper's Table 3.
game: leduc
algorithm: nfsp
episodes: 10_000_000
traversals: 500
memory: {kind: reservoir, capacity: 10_000_000}
network: {width: 64, depth: 3}
eta: 0.1
gamma: 0
epsilon: 0.06
final_epsilon: 0.001
epsilon_episodes: 10_000_000
value:
  steps: 16
  batch_size: 128
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  capacity: 1_000_000
  keep: true
  target_steps: null
average:
  steps: 16
  batch_size: 128
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
