# QPG with the settings of the DeepPDCFR paper's Table 3. The entropy's weight is OpenSpiel's.
game: leduc
algorithm: qpg
episodes: 10_000_000
traversals: 2048
network: {width: 64, depth: 3}
entropy: 0.01
entropy_decay: 0
rate_decay: 0
critic:
  steps: 128
  batch_size: 64
  optimizer: sgd
  learning_rate: 0.01
  anneal: false
  precision: float32
  merge_repeats: false
policy:
  steps: 1
  batch_size: 64
  optimizer: sgd
  learning_rate: 0.05
  anneal: false
  precision: float32
  merge_repeats: false
