# Neural ReCFR-B with its paper's default settings (Section VII), which are for flop hold'em. For
# its RSV memory, set rsv.keep=true; for a target network, rsv.target_steps=null.
game: leduc
algorithm: neural_recfr_b
episodes: 10_000_000
traversals: 1000
memory: {kind: reservoir, capacity: 10_000_000}
network: {width: 64, depth: 3}
eta: 0.1
gamma: 0
initial_lambda: 1e-5
learning: asymmetric
rsv:
  steps: 32
  batch_size: 128
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  clip_norm: 1
  capacity: 1_000_000
  keep: false
  target_steps: 1
average:
  steps: 16
  batch_size: 128
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
  clip_norm: 1
