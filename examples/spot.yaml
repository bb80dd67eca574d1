# A turn. The player out of position (oop) acts first.
board: Ts9s4d2h
pot: 100
stack: 300
ranges:
  oop: 99+, AJs+, KQs, AKo:0.5
  ip: JJ-66, ATs+, QJs, 87s, AsQd
bets: [0.5, allin]
raises: [allin]
