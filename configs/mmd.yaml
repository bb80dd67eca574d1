# MMD with the settings of Rudolph et al., "Reevaluating Policy Gradient Methods for
# Imperfect-Information Games": about 10 million decisions, in batches of about 1,024.
game: phantom_ttt
algorithm: mmd
iterations: 9765
anneal_over: 9765
rate_decay: 0
traversals: 52
network: {kind: perceptron_tanh, width: 512, depth: 3}
clip_range: 0.1
entropy: 0.05
proximity: 0.05
discount: 0.99
trace_decay: 0.95
# Four epochs of four minibatches, of which each player has about half.
policy: {steps: 16, batch_size: 128, optimizer: adam, learning_rate: 0.00025, clip_norm: 0.5}
critic: {steps: 16, batch_size: 128, optimizer: adam, learning_rate: 0.00025, clip_norm: 0.5}
