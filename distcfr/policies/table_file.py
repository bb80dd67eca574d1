"""A policy as a JSON or CSV table, with an entry for each action of each information set."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from distcfr.base import packing
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.base.text import read_text, require_readable
from distcfr.games.compiled.sequence_form import to_sequences
from distcfr.games.compiled.tree import Tree
from distcfr.games.game import open_game
from distcfr.games.loading.records import recorded_rules
from distcfr.games.rules import Rules
from distcfr.policies import range_file
from distcfr.policies.base import SavedPolicy
from distcfr.policies.of_engines import EnginePolicies
from distcfr.policies.table import TablePolicy

FORMAT_VERSION = 1
_MOST_FILE_BYTES = 2**29
_COLUMNS = ("player", "information_state", "action", "action_name", "probability", "game", "rules")
_NEEDED = ("player", "information_state", "action", "probability")
_TEXT = "'"
"""A prefix that keeps a spreadsheet from reading a cell as a formula, a number or a date."""
_TOLERANCE = 0.011
"""How far probabilities may be from adding up to 1, since a person may have rounded them."""


class _Entry(NamedTuple):
    location: str
    player: int
    state: str
    action: int
    probability: float


class _Contents(NamedTuple):
    game: str | None
    identity: str | None
    entries: list[_Entry]


def is_table_file(file: Location) -> bool:
    return file.path.lower().endswith((".json", ".csv"))


def write_table(policy: SavedPolicy, file: Location) -> int:
    """Writes the policy as a table, and returns the number of information sets in it."""
    if not is_table_file(file):
        raise InputError(f"A table's file ends in .json or .csv, and {file} does not.")
    is_csv, policies = file.path.lower().endswith(".csv"), EnginePolicies.of(policy.rules.family)
    if policies is not None and (decisions := policies.decisions(policy)) is not None:
        return range_file.write_ranges(policy.rules, decisions, file, is_csv)
    tree = _tree(policy.rules)
    file.save((_as_csv if is_csv else _as_json)(policy.rules, _infosets(policy, tree)))
    return tree.num_infosets


def read_table(file: Location, rules: Rules | None) -> TablePolicy:
    if range_file.holds_ranges(file):
        raise InputError(
            f"{file} is a table of ranges, which is only for reading and cannot be loaded as a "
            "policy. Use the run folder that it was exported from."
        )
    text = read_text(file, "table", _MOST_FILE_BYTES)
    contents = (_from_csv if file.path.lower().endswith(".csv") else _from_json)(text, str(file))
    if rules is None:
        if not contents.game:
            raise InputError(f"{file} does not say which game it is for: pass --game.")
        rules = recorded_rules({"game": contents.game}, file)
    rules.require_identity(contents.identity or rules.identity, f"The table in {file}")
    tree = _tree(rules)
    return TablePolicy.of(rules, tree, to_sequences(_filled(tree, contents, str(file)), tree.legal))


def _tree(rules: Rules) -> Tree:
    return open_game(rules).require_tree("A table", "Use the policy file itself.")


def _infosets(policy: SavedPolicy, tree: Tree) -> Iterator[dict[str, Any]]:
    for node, name, row in zip(tree.example_nodes, tree.names, policy.table(tree), strict=True):
        state = tree.replay(policy.game, node)
        player = state.current_player()
        actions = [
            {"action": a, "name": state.action_to_string(player, a), "probability": float(row[a])}
            for a in sorted(state.legal_actions())
        ]
        yield {"player": player, "information_state": name, "actions": actions}


def _as_json(rules: Rules, infosets: Iterator[dict[str, Any]]) -> bytes:
    head = {"format": "distcfr.table", "version": FORMAT_VERSION}
    start = json.dumps(head | {"game": rules.name, "rules": rules.identity})[:-1]
    lines = ",\n".join(json.dumps(infoset, ensure_ascii=False) for infoset in infosets)
    return f'{start}, "information_sets": [\n{lines}\n]}}\n'.encode()


def _as_csv(rules: Rules, infosets: Iterator[dict[str, Any]]) -> bytes:
    text, about = io.StringIO(), [_TEXT + rules.name, _TEXT + rules.identity]
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for infoset in infosets:
        for action, name, share in map(dict.values, infoset["actions"]):
            state = _TEXT + infoset["information_state"]
            writer.writerow([infoset["player"], state, action, _TEXT + name, share, *about])
            about = ["", ""]
    return text.getvalue().encode("utf-8-sig")  # Excel needs the byte order mark to read UTF-8.


def _from_json(text: str, source: str) -> _Contents:
    try:
        given = json.loads(text)
        if (version := _number(source, {"version": 1} | given, "version")) > FORMAT_VERSION:
            raise packing.newer_format(source, version, FORMAT_VERSION)
        entries = [
            _entry(f"{source}, information set {number}", infoset | action)
            for number, infoset in enumerate(given["information_sets"], 1)
            for action in infoset["actions"]
        ]
        return _Contents(str(given.get("game", "")), given.get("rules"), entries)
    except json.JSONDecodeError as error:
        location = f"{source}, line {error.lineno}, column {error.colno}"
        near = text[max(error.pos - 20, 0) : error.pos + 20]
        require_readable(near, location)
        raise InputError(f"{location}: this is not JSON. {error.msg}, near {near!r}.") from error
    except (AttributeError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"{source} is not a table as `distcfr export` writes one.") from error


def _from_csv(text: str, source: str) -> _Contents:
    # A spreadsheet may have put other lines above the header, and used another delimiter. The
    # column's exact name is looked for first, because a title may contain the same words.
    header = _line_with("information_state", text) or _line_with("information state", text)
    if header is None:
        raise InputError(f"{source} has no header with the columns {', '.join(_NEEDED)}.")
    above, about, entries = text.count("\n", 0, header.start()), dict[str, str](), []
    lines, mark = io.StringIO(text[header.start() :]), max(",;\t|", key=header[0].count)
    reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
    try:
        names = [name.strip().lower().replace(" ", "_") for name in next(reader)]
        if missing := [name for name in _NEEDED if name not in names]:
            raise InputError(f"{source}, line {above + 1}: there is no column {missing[0]}.")
        for cells in filter(lambda cells: "".join(cells).strip(), reader):
            row = {name: cell.removeprefix(_TEXT) for name, cell in zip(names, cells, strict=False)}
            about |= {key: row[key] for key in ("game", "rules") if row.get(key, "").strip()}
            entries.append(_entry(f"{source}, line {above + reader.line_num}", row))
    except csv.Error as error:
        raise InputError(f"{source}, line {above + reader.line_num}: {error}.") from error
    return _Contents(about.get("game"), about.get("rules"), entries)


def _line_with(words: str, text: str) -> re.Match[str] | None:
    return re.search(rf"^.*\b{words}\b.*$", text, re.IGNORECASE | re.MULTILINE)


def _entry(location: str, row: dict[str, Any]) -> _Entry:
    player, action = (_number(location, row, column) for column in ("player", "action"))
    probability = _number(location, row, "probability", is_whole=False)
    return _Entry(location, player, str(row.get("information_state", "")), action, probability)


def _number(location: str, row: dict[str, Any], column: str, is_whole: bool = True) -> Any:
    text = str(row.get(column, "")).strip().replace(",", ".")
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = -1.0
    if not (value >= 0 and (value.is_integer() if is_whole else value <= 1 + _TOLERANCE)):
        raise InputError(f"{location}: the {column} cannot be {row.get(column, '')!r:.40}.")
    return int(value) if is_whole else value


def _plain(state: str) -> str:
    """Normalizes line ends and accents, which an editor may have changed in a cell."""
    return unicodedata.normalize("NFC", state.replace("\r\n", "\n").replace("\r", "\n"))


def _filled(tree: Tree, contents: _Contents, source: str) -> Array:
    """Checks the file's entries, and returns them as a normalized table [I, A]."""
    players = tree.nodes.player[tree.example_nodes].tolist()
    numbers = {key: n for n, key in enumerate(zip(players, map(_plain, tree.names), strict=True))}
    table = np.full(tree.legal.shape, np.nan)
    for location, player, state, action, probability in contents.entries:
        if (infoset := numbers.get((player, _plain(state)))) is None:
            require_readable(state, location)
            raise InputError(
                f"{location}: player {player} has no information state {state[:80]!r}."
            )
        if action < tree.legal.shape[1] and tree.legal[infoset, action]:
            if not np.isnan(table[infoset, action]):
                raise InputError(f"{location}: action {action} at {state[:80]!r} is listed twice.")
            table[infoset, action] = probability
        elif probability:
            raise InputError(f"{location}: action {action} is illegal at {state[:80]!r}.")
    totals = np.nansum(table, axis=1, keepdims=True)
    for infoset in np.flatnonzero(np.abs(totals - 1) > _TOLERANCE)[:1]:
        raise InputError(
            f"In {source}, player {players[infoset]}'s probabilities at "
            f"{tree.names[infoset][:80]!r} add up to {totals[infoset, 0]:g}, not 1."
        )
    return np.asarray(np.nan_to_num(table) / totals)
