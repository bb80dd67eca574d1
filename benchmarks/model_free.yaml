# What the algorithms that learn from episodes reach in ten million of them.
#   distcfr compare benchmarks/model_free.yaml --out runs/model_free
game: [leduc, kuhn]
algorithm: [vr_deep_dcfr_plus, vr_deep_pdcfr_plus, dream, deep_cfr]
sampler.kind: outcome
episodes: 1e7
evaluations_per_decade: 1
