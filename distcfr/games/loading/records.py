"""How a policy or a run folder records its game, and finds or checks that game again."""

import contextlib
from typing import Any

from distcfr.base.errors import InputError
from distcfr.base.own_code import would_run_new_code
from distcfr.base.storage import Location
from distcfr.games.loading.names import is_name_of_object, load_rules
from distcfr.games.rules import Rules, efg_rules, stored_rules


def game_record(rules: Rules) -> dict[str, Any]:
    record: dict[str, Any] = {"game": rules.name, "rules": rules.identity, "digest": rules.digest}
    if rules.efg is not None:
        record["efg"] = rules.efg
    if rules.stored is not None:
        record["stored"] = rules.stored.record()
    return record


def require_recorded(rules: Rules, record: dict[str, Any], what: str) -> None:
    """Refuses any game other than the recorded one. Older records have no digest to check."""
    rules.require_identity(record["rules"], what)
    rules.require_digest(record.get("digest", rules.digest), what)


def recorded_rules(record: dict[str, Any], source: Location) -> Rules:
    """Loads the game of a record. The record of a table file has only the game's name."""
    name = record["game"]
    if "efg" in record:
        return efg_rules(name, record["efg"])
    # A game that was once an object may be registered under its name by now. Only a digest can show
    # that it is the same game.
    bare_name = name.strip("<>") if record.get("digest") else name
    if "stored" not in record:
        return _by_name(bare_name, source)
    # The game itself is faster than its stored copy, and knows more about its states.
    with contextlib.suppress(InputError):
        if (rules := _by_name(bare_name, source)).digest == record["digest"]:
            return rules
    return stored_rules(name, record["stored"])


def _by_name(name: str, source: Location) -> Rules:
    """Loads a game by name, but runs no untrusted code, since a policy may come from anyone."""
    if would_run_new_code(name.strip()):
        raise InputError(
            f"{source} is for a game in Python. If you trust its code, pass --game '{name}', with "
            "the path that it has here."
        )
    if is_name_of_object(name):
        raise InputError(
            f"{source} is for the game {name}, which was made in a program, and holds no copy of "
            "it. Make the game again and pass it as `game=`; or register it, if it is a class."
        )
    return load_rules(name)
