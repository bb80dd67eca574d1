"""The files of a run folder, and the check that a folder belongs to a given run."""

import contextlib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from distcfr.base import packing
from distcfr.base.errors import InputError
from distcfr.base.own_code import would_run_new_code
from distcfr.base.storage import Location
from distcfr.games.loading.names import is_name_of_object, load_rules
from distcfr.games.loading.records import game_record, recorded_rules
from distcfr.games.rules import Rules
from distcfr.policies.file import POLICY_FILE
from distcfr.runtime.settings import FIXED_AT_START
from distcfr.training.config.continuation import (
    as_saved,
    as_started,
    may_change,
    with_present_settings,
)
from distcfr.training.config.file import read_earlier, read_saved_config, saved_config_text
from distcfr.training.config.resolution import load
from distcfr.training.config.settings import Config
from distcfr.training.folder.lease import LEASE_FILE
from distcfr.training.folder.record import record_start
from distcfr.training.folder.user_code import edited_role, save_digests

_GAME_VERSION = 1
BEST_POLICY_FILE = "best_policy.msgpack"


class RunFolder:
    def __init__(self, location: Location) -> None:
        self.location = location
        self.config = location / "config.yaml"
        self.game = location / "game.msgpack"
        self.code = location / "code.json"
        self.record = location / "record.json"
        self.metrics = location / "metrics.jsonl"
        self.tensorboard = location / "tensorboard"
        self.policy = location / POLICY_FILE
        self.best_policy = location / BEST_POLICY_FILE
        self.checkpoints = location / "checkpoints"

    def __str__(self) -> str:
        return str(self.location)

    def saved_values(self) -> dict[str, Any] | None:
        """Returns the settings of the run in this folder, or None if there is no run."""
        return read_saved_config(self.config) if self.config.is_file() else None

    def saved_rules(self, name: Any) -> Rules | None:
        """Returns the run's game from its record, or None if loading it by `name` is enough."""
        record = self._game_record() or {"game": str(name)}
        if "stored" in record or is_name_of_object(record["game"]):
            return recorded_rules(record, self.location)
        if would_run_new_code(str(name).strip()):
            raise InputError(
                f"{self} is a run of a game in Python, and resuming it runs that code. If you "
                f"trust the code, pass --set game='{name}', with the path that it has here."
            )
        return None

    def has_checkpoints(self) -> bool:
        """Returns whether the folder has any checkpoint, even an unfinished or damaged one."""
        return bool(self.checkpoints.names())

    def has_results(self) -> bool:
        has_rows = self.metrics.is_file() and bool(self.metrics.read_start(1))
        return has_rows or self.policy.exists() or self.best_policy.exists()

    def conflict(
        self, config: Config, saved: dict[str, Any] | None, may_adjust: bool = False
    ) -> str | None:
        """Returns why `config` may not train here, or None. `saved` is from `saved_values`."""
        if saved is None and self.location.is_file():
            return f"{self} is a file, not a folder."
        if saved is None:
            ours = [
                self.config,
                self.metrics,
                self.checkpoints,
                self.policy,
                self.best_policy,
                self.code,
                self.record,
            ]
            strangers = [entry for entry in ours if entry.exists()]
            return (
                f"{strangers[0]} exists, and is not part of a distcfr run." if strangers else None
            )
        game, rules = saved.get("game"), config.game.rules
        if game not in (rules.name, str(rules.original)) and not self._could_be(game, rules):
            return f"{self} holds another run: its game is {game}, not {rules.name}."
        if (record := self._game_record()) is not None and record["digest"] != rules.digest:
            return f"{self} holds another run: its game is also called {game}, but has other rules."
        try:
            before = load(saved, config.game).identity()
        except InputError as error:
            return f"{self} holds a run whose settings cannot be used here. {error}"
        for key, value in config.identity().items():
            is_open = (value is None and key in FIXED_AT_START) or (
                may_adjust and may_change(key, before.get(key), value)
            )
            if not is_open and before.get(key) != value:
                return f"{self} holds another run: its {key} is {before.get(key)}, not {value}."
        if role := edited_role(config, self.code):
            return (
                f"{self} holds another run: the code of its {role} has changed. If the edit cannot "
                f"change a result, delete {self.code}."
            )
        return None

    def check_lasting(self) -> None:
        if "/runtime_resources/working_dir_files/" in self.location.path:
            raise InputError(
                f"{self} is in a Ray job's working directory, which Ray deletes. Give --out a URL "
                "or an absolute path."
            )

    def check_fit_for_many_runs(self) -> None:
        """Refuses this place as the folder in which several runs get their own folders."""
        self.check_lasting()
        if self.location.is_file() or self.config.exists():
            what = "is a file" if self.location.is_file() else "holds a single run"
            raise InputError(f"{self} {what}. Use another --out.")

    def save_config(self, config: Config, iteration: int, command: Sequence[str]) -> None:
        """Writes `config.yaml`, and adds to the record that the run starts from `iteration`.

        The notes on the game go on top of the config, and are kept across resumes.
        """
        before, earlier = None, []
        if (saved := self.saved_values()) is not None:
            before = as_saved(saved, config.game)
            earlier = with_present_settings(read_earlier(self.config), before, config, iteration)
        rules, notes = config.game.rules, []
        if self.config.is_file():
            notes = re.findall(r"(?m)^# Note: (.*)", self.config.read().decode(errors="replace"))
        notes = list(dict.fromkeys([*notes, *(" ".join(n.split()) for n in rules.all_notes)]))
        # The game's record is written first, so that no config exists without it. A stale record
        # from an interrupted start therefore has to be replaced.
        if rules.hashed is not None or self.game.is_file():
            self.game.write(packing.seal("game", _GAME_VERSION, game_record(rules)))
        settings = saved_config_text(config, earlier)
        self.config.write(("".join(f"# Note: {note}\n" for note in notes) + settings).encode())
        save_digests(config, self.code)
        record_start(self.record, before, config, iteration, command)

    def remove_leftovers(self) -> None:
        """Removes the half-written files that a killed run left behind."""
        for name in self.location.names():
            if re.fullmatch(r".+\.[0-9a-f]{8}\.partial", name) and not name.startswith(LEASE_FILE):
                (self.location / name).remove_file()

    def _game_record(self) -> dict[str, Any] | None:
        if not self.game.is_file():
            return None
        return dict(packing.unseal("game", _GAME_VERSION, self.game.read(), str(self.game)))

    def _could_be(self, game: Any, rules: Rules) -> bool:
        """Returns whether the saved name of a game may denote `rules`. It runs no unknown code."""
        with contextlib.suppress(InputError):
            if not would_run_new_code(str(game).strip()):
                return load_rules(game).identity == rules.identity
        # The game's file may have moved. A checkpoint records the rules, and is compared later.
        return (rules.hashed is not None or rules.efg is not None) and self.has_checkpoints()


def default_folder(config: Config, values: Mapping[str, Any]) -> RunFolder:
    """Returns the first of runs/NAME, runs/NAME-2, ... that is free or holds this same run."""
    game = re.sub(r"\W+", "_", config.game.rules.name.rpartition("/")[2]).strip("_")[:60]
    name = f"runs/{game}-{config.run.algorithm.rpartition(':')[2]}-seed{config.run.seed}"
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))

    def suits(folder: RunFolder) -> bool:
        saved = folder.saved_values()
        return folder.conflict(as_started(config, values, saved), saved) is None

    return next(filter(suits, (RunFolder(Location.of(name)) for name in names)))
