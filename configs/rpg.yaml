# RPG with the batch size and critic steps of the DeepPDCFR paper's Table 3. Its rates, 0.01 and
# 0.05, are for plain SGD; these are for Adam.
game: leduc
algorithm: rpg
episodes: 10_000_000
traversals: 2048
network: {width: 64, depth: 3}
entropy: 0.01
entropy_decay: 0
critic:
  steps: 64
  batch_size: 128
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
policy:
  steps: 1
  batch_size: 128
  optimizer: adam
  learning_rate: 1e-3
  anneal: false
  precision: float32
  merge_repeats: false
