# ReBeL on Liar's Dice, as in Appendix E of its paper. It used 60 cores and a GPU.
# An iteration is its epoch. It halves the learning rate in steps, every 400 of them.
game: liars_dice_4
algorithm: rebel
iterations: 1000
traversals: 800
sampler: {stratified: false}
memory: {kind: ring, capacity: 2_000_000}
network: {kind: paper, width: 256, depth: 2}
search: {solver: cfr_d, depth: 2, steps: 1024, exploration: 0.25, opening_steps: null, belief_noise: 0.0}
value_loss: huber
recency: null
rate_halved_at: 400
value:
  steps: 50
  batch_size: 512
  optimizer: adam
  learning_rate: 3e-4
  anneal: false
  clip_norm: 5.0
