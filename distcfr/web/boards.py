"""Serves the folder of a list of boards: its table, and the run of whichever board is asked for."""

import functools
from typing import Any

from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.training.folder.board_table import BOARD_TABLE, MEAN, read_board_table
from distcfr.training.folder.run_folder import RunFolder
from distcfr.web.source import NoPolicyYetError, Source

_OPEN_BOARDS = 3


class BoardFolder:
    def __init__(self, name: str, device: str | None) -> None:
        self._name, self._device, self._location = name.rstrip("/"), device, Location.of(name)
        self._opened = functools.lru_cache(maxsize=_OPEN_BOARDS)(self._open)
        self.boards()  # This refuses a damaged table before the server starts.

    def boards(self) -> list[dict[str, Any]]:
        return read_board_table(self._location)

    def on_board(self, board: str | None) -> Source:
        """Returns the run of one board, or with None that of the first which has begun."""
        return self._opened(board)

    def _open(self, board: str | None) -> Source:
        # The table is a file that anyone may have written, and a name in it must not be a path.
        names = [name for row in self.boards() if (name := row.get("board", "")).isalnum()]
        if board is not None and (board == MEAN or board not in names):
            raise InputError(f"The table has no board '{board[:20]}'.")
        for name in names if board is None else [board]:
            if RunFolder(self._location / name).config.is_file():
                return Source(f"{self._name}/{name}", None, self._device)
        raise NoPolicyYetError("This board has not been solved yet. This page will show it then.")


def source_of(name: str, game: str | None, device: str | None) -> Source | BoardFolder:
    """Opens what `distcfr serve` is given: a policy, a run, or the folder of a list of boards."""
    location = Location.of(name)
    if (
        location.is_file()
        or RunFolder(location).config.is_file()
        or not (location / BOARD_TABLE).is_file()
    ):
        return Source(name, game, device)
    if game is not None:
        raise InputError(f"{location} holds a game for each of its boards. Leave out --game.")
    return BoardFolder(name, device)
