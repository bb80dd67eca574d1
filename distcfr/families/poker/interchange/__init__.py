"""How poker policies meet other programs: the ACPC protocol, and hand histories in PHH."""
