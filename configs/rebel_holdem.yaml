# ReBeL on turn endgame hold'em, as in Appendices C.2, D and E of its paper, which had many GPUs.
# An iteration is its epoch of 2,560,000 examples. It halves the learning rate in steps, every 100.
# For the whole game it has 1,750 epochs, and a rate of 3e-4 that is halved every 800.
# Its policy network, which starts each search off, is left out. The appendices do not give the
# steps of a search in poker, or the games in an epoch: those here are our choice.
game: teh
algorithm: rebel
iterations: 300
traversals: 2000
memory: {kind: ring, capacity: 12_000_000}
network: {kind: paper, width: 1536, depth: 6}
search:
  solver: cfr_avg_modified
  steps: 1024
  board_steps: 1024
  exploration: 0.25
  random_boards: true
  least_stack: 0.25
  most_stack: 2.5
  size_noise: 0.1
stage_iterations: 1
value_loss: huber
rate_halved_at: 100
value:
  steps: 2500
  batch_size: 1024
  optimizer: adam
  learning_rate: 4e-4
  anneal: false
