"""What the server refuses, and what it keeps to itself."""

import json
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import command

import distcfr
from distcfr.families.poker.evaluation import nodes
from distcfr.policies.exploring import Explorer
from distcfr.web.app import make_app, open_server
from distcfr.web.boards import source_of
from distcfr.web.guard import Guard
from distcfr.web.source import Source
from distcfr.web.tables import MOST_TABLES

FIRST_TURN = {"hand": 1, "turn": 0}


def client_of(policy="uniform", game="leduc"):
    """A client that sends the token."""
    client = make_app(source_of(str(policy), game, None), guard := Guard("127.0.0.1")).test_client()
    client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {guard.token}"
    return client


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9"}, 200),
        ({"Host": "[::1]:9", "Origin": "http://[::1]:9"}, 200),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://localhost:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_host_and_origin_are_checked(headers, status):
    assert client_of().get("/api/place", headers=headers).status_code == status


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0"])
def test_all_but_the_pages_own_files_need_the_token(host):
    app = make_app(Source("uniform", "leduc"), guard := Guard(host))
    client, public = app.test_client(), set()
    for rule in app.url_map.iter_rules():
        (method,) = rule.methods - {"HEAD", "OPTIONS"}
        for given in (None, "", "Bearer ", "Bearer é", f"Bearer {Guard(host).token}"):
            headers = {} if given is None else {"Authorization": given}
            address = rule.rule.replace("<int:player>", "0")
            if client.open(address, method=method, headers=headers, json={}).status_code != 401:
                public.add(rule.rule)
    assert public == {"/", "/static/<path:filename>"}
    headers = {"Authorization": f"Bearer {guard.token}"}
    assert client.get("/api/place", headers=headers).status_code == 200


def test_equal_requests_share_a_walk_and_different_ones_take_turns(monkeypatch):
    client, walk, walkers = client_of(game="fhp"), nodes.self_play_from, []

    def slow_walk(*arguments):
        walkers.append(threading.current_thread())
        time.sleep(0.02)  # The other requests arrive meanwhile.
        return walk(*arguments)

    def values_on(flop):
        return client.application.test_client().get(
            f"/api/values?path=1.1.{flop}", environ_base=client.environ_base
        )

    monkeypatch.setattr(nodes, "self_play_from", slow_walk)
    with ThreadPoolExecutor(50) as pool:
        first, *others = (answer.json for answer in pool.map(values_on, ["As.Ks.Qs"] * 50))
        # Two of the 49 cards that are left make 1,176 hands.
        assert (len(walkers), len(first["hands"]), others) == (1, 1176, [first] * 49)
        answers = pool.map(values_on, [f"As.Ks.{rank}h" for rank in "23456789"])
        assert [answer.status_code for answer in answers] == [200] * 8
    assert (len(walkers), len(set(walkers))) == (9, 1)


def test_a_click_does_not_wait_for_a_walk_and_a_full_queue_is_refused(monkeypatch):
    monkeypatch.setattr("distcfr.web.app.MOST_WAITING", 1)
    client, meeting = client_of(game="kuhn"), threading.Barrier(2, timeout=60)
    monkeypatch.setattr(Explorer, "values", lambda *_: {"met": meeting.wait() + meeting.wait()})
    other = client.application.test_client()
    with ThreadPoolExecutor(1) as pool:
        walking = pool.submit(other.get, "/api/values", environ_base=client.environ_base)
        meeting.wait()
        statuses = [client.get(f"/api/{name}").status_code for name in ("place", "values")]
        meeting.wait()
    assert [*statuses, walking.result().status_code] == [200, 503, 200]


@pytest.mark.parametrize(
    "address",
    ["/static/../app.py", "/static/%2e%2e/app.py", "/static//etc/passwd", "/policy.msgpack"],
)
def test_only_its_own_files_are_served(address):
    assert client_of().get(address, follow_redirects=True).status_code == 404


@pytest.mark.parametrize("game", ["leduc", "fhp"])
@pytest.mark.parametrize("path", ["x", "-1", "99", "As", "1..1", "1." * 40, "٣", "0.0"])
def test_a_path_that_leads_nowhere_is_refused(game, path):
    answer = client_of(game=game).get("/api/place", query_string={"path": path})
    assert (answer.status_code, "is not possible" in answer.json["error"]) == (400, True)


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"json": FIRST_TURN | {"action": 99}}, 400),
        ({"json": FIRST_TURN | {"action": True}}, 400),
        ({"json": FIRST_TURN | {"action": [1]}}, 400),
        ({"json": {"action": 1}}, 409),
        ({"json": {"hand": 2, "turn": 0, "action": 1}}, 409),
        ({"json": {"hand": 1, "turn": 1, "action": 1}}, 409),
        ({"json": [1]}, 400),
        ({"data": "{", "content_type": "application/json"}, 400),
        ({"data": "[" * 1000, "content_type": "application/json"}, 413),
        ({"data": "action=1"}, 415),
        ({"json": {"action": "1" * 9999}}, 413),
    ],
)
def test_a_bad_move_is_refused_and_changes_nothing(request_, status):
    client = client_of()
    before = client.post("/api/tables", json={}).json
    table = f"/api/tables/{before.pop('table')}"
    answer = client.post(f"{table}/moves", **request_)
    assert (answer.status_code, bool(answer.json["error"])) == (status, True)
    assert client.post(f"{table}/hands", json=FIRST_TURN).status_code == 400
    assert client.get(table).json == before


def test_open_tables_are_bounded():
    client = client_of(game="kuhn")
    names = [client.post("/api/tables", json={}).json["table"] for _ in range(MOST_TABLES + 1)]
    assert [client.get(f"/api/tables/{name}").status_code for name in names[:2]] == [404, 200]


def views_of_a_hand(client, choose):
    view = client.post("/api/tables", json={}).json
    table = f"/api/tables/{view.pop('table')}"
    while "actions" in view:
        yield view
        move = {"hand": 1, "turn": view["turn"], "action": choose(view["actions"])["action"]}
        view = client.post(f"{table}/moves", json=move).json
    yield view


@pytest.mark.parametrize("game", ["fhp", "hunl"])
def test_the_policys_cards_are_sent_only_at_a_showdown(game):
    def cards_in(view):
        return set(re.findall("[2-9TJQKA][♣♦♥♠]", json.dumps(view, ensure_ascii=False)))

    client = client_of("always_call", game)
    *during, showdown = views_of_a_hand(
        client, lambda moves: next(m for m in moves if m["action"] == 1)
    )
    for view in [*during, *views_of_a_hand(client, lambda moves: moves[0])]:
        assert cards_in(view) == {*view["scene"]["hands"][0], *view["scene"]["board"]}
    assert len(cards_in(showdown)) == 4 + len(showdown["scene"]["board"])


def test_hidden_moves_are_not_even_counted():
    *during, last = views_of_a_hand(client_of(game="phantom_ttt"), lambda moves: moves[0])
    assert {move["by"] for view in (*during, last) for move in view["moves"]} == {"You"}
    for view in during:
        assert sum(map(bool, view["grid"]["marks"])) == len(view["moves"])
    # OpenSpiel's final state is the whole board, as three rows of x, o and dots.
    assert "".join(mark or "." for mark in last["grid"]["marks"]) == "".join(last["text"].split())


def test_a_run_with_no_policy_yet_is_waited_for(tmp_path):
    distcfr.train(game="kuhn", algorithm="cfr", iterations=2, out=tmp_path)
    (tmp_path / "policy.msgpack").rename(tmp_path / "aside")
    client = client_of(tmp_path, None)
    assert client.get("/api/place").status_code == 409
    assert client.get("/api/progress").json["policy"] is None
    (tmp_path / "aside").rename(tmp_path / "policy.msgpack")
    label = client.get("/api/progress").json["policy"]
    assert (label["algorithm"], label["iteration"]) == ("cfr", 2)
    (tmp_path / "policy.msgpack").write_bytes(b"damaged")
    progress = client.get("/api/progress").json
    assert (progress["policy"], bool(progress["points"])) == (label, True)
    assert "policy.msgpack" in progress["problem"]
    assert client.get("/api/place").status_code == 200


def test_a_lease_that_is_left_behind_is_not_taken_for_training(tmp_path, monkeypatch):
    distcfr.train(game="kuhn", algorithm="cfr", iterations=2, out=tmp_path)
    (lease := tmp_path / "lease.json").write_text("1")
    client = client_of(tmp_path, None)
    assert client.get("/api/progress").json["status"] == "unknown"
    lease.write_text("22")
    assert client.get("/api/progress").json["status"] == "training"
    monkeypatch.setattr("distcfr.web.source._SILENT_SECONDS", 0)
    assert client.get("/api/progress").json["status"] == "silent"


def test_a_port_in_use_and_a_missing_run_are_clear_errors(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(distcfr.InputError, match="--port"),
    ):
        open_server(Source("uniform", "kuhn"), "127.0.0.1", taken.getsockname()[1])
    with pytest.raises(distcfr.InputError, match="no run folder"):
        command("serve", tmp_path / "missing")


def test_the_command_prints_its_address_and_needs_no_ray():
    code = "import sys; sys.modules['ray'] = None; from distcfr.cli.main import main; main()"
    words = [sys.executable, "-c", code, "serve", "uniform", "--game", "kuhn"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            printed = server.stdout.readline().strip()
            site, token = re.fullmatch(
                r"(http://127\.0\.0\.1:\d+/)\?token=(.{32})", printed
            ).groups()
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.addheaders = [("Authorization", f"Bearer {token}")]
            assert json.load(direct.open(f"{site}api/place"))["kind"] == "chance"
        finally:
            server.terminate()


def test_only_the_boards_of_the_table_are_served(tmp_path):
    distcfr.train(game="kuhn", algorithm="cfr", iterations=1, out=tmp_path / "other")
    (tmp_path / "list").mkdir()
    (tmp_path / "list/boards.csv").write_text("board,weight,iterations\n../other,1,1\nQsJh2h,1,\n")
    client = client_of(tmp_path / "list", None)
    statuses = [client.get(f"/api/place?board={b}").status_code for b in ("../other", "QsJh2h")]
    assert statuses == [400, 409]
