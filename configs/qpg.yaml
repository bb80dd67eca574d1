# QPG with the batch size and critic steps of the DeepPDCFR paper's Table 3. Its rates, 0.01 and
# 0.05, are for plain SGD; these are for Adam.
game: leduc
algorithm: qpg
episodes: 10_000_000
traversals: 2048
network: {width: 64, depth: 3}
entropy: 0.01
entropy_decay: 0
critic:
  steps: 128
  batch_size: 64
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
policy:
  steps: 1
  batch_size: 64
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
