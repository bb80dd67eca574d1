"""What the algorithms' `defaults(game, choices)` methods are written with.

A setting that the user does not give takes the value that the algorithm's `defaults` returns for
it, scaled by `effort`. If `defaults` returns none, it takes the constant beside its field.
docs/configuration.md#defaults has an example.

    choices.py   the user's settings that `defaults` may read
    table.py     the numbers that most neural algorithms share, by the size of the game
    neural.py    picks a column of that table, and turns it into groups of settings
    sampler.py   the sampler that suits a game
    effort.py    scales what `defaults` returned to the run's time and hardware
"""
