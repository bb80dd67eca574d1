"""Shows a phantom game's board to a person: their own stones, and those that they have run into."""

import pyspiel

from distcfr.games.narration import Grid, Narrator

_MARKS = "xo"
_HEX_GOALS = "join the top to the bottom", "join the left to the right"


class BoardNarrator(Narrator):
    def __init__(self, rows: int, columns: int, is_hex: bool) -> None:
        self._cells, self._columns, self._is_hex = rows * columns, columns, is_hex

    def grid(self, state: pyspiel.State, seat: int | None) -> Grid:
        owners, tried = dict[int, int](), set[int]()
        for attempt in state.full_history():
            owners.setdefault(attempt.action, attempt.player)
            if attempt.player == seat:
                tried.add(attempt.action)
        known = owners if seat is None or state.is_terminal() else tried
        marks = [_MARKS[owners[cell]] if cell in known else "" for cell in range(self._cells)]
        refused = sorted(cell for cell in tried if owners[cell] != seat)
        caption = " ".join(map(self._goal, (0, 1) if seat is None else (seat,)))
        return Grid(self._columns, self._is_hex, marks, refused, caption)

    def _goal(self, seat: int) -> str:
        goal = _HEX_GOALS[seat] if self._is_hex else "get three in a row"
        return f"Player {seat} is {_MARKS[seat]}, and must {goal}."
