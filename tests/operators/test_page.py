"""The page's rules, with no socket."""

import io
import socket

import pytest
from attended import BY, INSPECTION, called, own_tests

from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.writer import Writer

pytest.importorskip("flask", reason="the extra 'web' is not installed")
from pytest_iecbat.web.app import MOST_REQUEST_BYTES, create_app

TOKEN = "a-token-for-these-tests"


@pytest.fixture
def call(lab):
    own_tests(lab, INSPECTION, simulation={"unanswered": ["leaks"]})
    lab.run()
    return called(lab)


def client(lab, private=False):
    return create_app([lab.evidence, lab.folder / "absent"], TOKEN, private=private).test_client()


def unlock(browser):
    """The key that the page puts in its forms."""
    assert browser.get(f"/unlock?token={TOKEN}").location == "/"
    with browser.session_transaction() as session:
        return session["form_key"]


def form(call, key, **more):
    values = {"form_key": key, "by": BY, "all:instrument": "x", "for": [a.id for a in call.prompts]}
    for prompt in call.prompts:
        values |= {f"{prompt.id}:mass_g": "69", f"{prompt.id}:leaks": "no"}
    return {**values, **more}


def posted(lab):
    return [(message.kind, message.body) for message in inbox.waiting(lab.evidence)]


def test_a_change_needs_the_token_and_this_page_s_own_form(lab, call):
    browser, url = client(lab), f"/0/prompt/{call.id}"
    assert browser.get("/").status_code == 200
    assert browser.post("/unlock", data={"token": TOKEN + "é"}).status_code == 401
    for target in (url, "/0/stop"):
        assert browser.post(target, data=form(call, "")).status_code == 401
    key = unlock(browser)
    for target in (url, "/0/stop"):
        assert browser.post(target, data=form(call, "")).status_code == 403
        for origin in ("http://other.invalid", "http://localhost:81", "null"):
            sent = browser.post(target, data=form(call, key), headers={"Origin": origin})
            assert sent.status_code == 403
    assert not posted(lab)
    sent = browser.post(url, data=form(call, key), headers={"Origin": "http://localhost"})
    assert sent.status_code == 303 and len(posted(lab)) == 1


def test_under_another_name_it_shows_nothing(lab, call):
    for host in ("other.invalid", "localhost.other.invalid", "127.0.0.1.other.invalid"):
        for private, code in ((False, 421), (True, 401)):
            page = client(lab, private).get("/", headers={"Host": host})
            assert page.status_code == code and "DEMO-CELL" not in page.text
    assert client(lab).get("/", headers={"Host": "[::1]:8765"}).status_code == 200


def test_a_private_page_needs_the_token_for_every_address(lab, call):
    browser = client(lab, private=True)
    urls = ("/", "/0/sample?id=U1", "/0/plot.svg?id=U1", "/0/timeline.svg", "/0/stop")
    urls += (f"/0/prompt/{call.id}",)
    assert {browser.get(url).status_code for url in urls} == {401}
    unlock(browser)
    assert {browser.get(url).status_code for url in urls} == {200}


@pytest.mark.parametrize(
    ("options", "bound", "code"),
    [
        ([], "127.0.0.1", 200),
        (["--private"], "127.0.0.1", 401),
        (["--host", "0.0.0.0"], "0.0.0.0", 401),
    ],
)
def test_beyond_loopback_it_is_private(lab, monkeypatch, options, bound, code):
    """Whatever it asks for, the socket that it is given is on loopback."""
    seen, create = [], socket.create_server

    def listen(address, family):
        seen.append(address[0])
        return create(("127.0.0.1", 0))

    class Server:
        def __init__(self, app, **_):
            self.run = lambda: seen.append(app.test_client().get("/").status_code)

    monkeypatch.setattr("socket.create_server", listen)
    monkeypatch.setattr("waitress.server.create_server", Server)
    assert "/unlock?token=" in lab.iecbat("serve", lab.evidence, *options).output
    assert seen == [bound, code]


def test_a_short_token_is_refused(lab, monkeypatch):
    monkeypatch.setenv("IECBAT_TOKEN", "short")
    assert "at least 16 characters" in lab.iecbat("serve", lab.evidence).output


def test_text_stays_text_and_no_observation_is_preset(lab, call):
    browser, url = client(lab), f"/0/prompt/{call.id}"
    key = unlock(browser)
    wall, page = browser.get("/"), browser.get(url).text
    assert "&lt;leaks&gt;" in wall.text and "<leaks>" not in wall.text + page
    assert "absent: holds no journal" in wall.text and "SIMULATED" in wall.text
    assert "default-src 'none'" in wall.headers["Content-Security-Policy"]
    assert not [line for line in page.splitlines() if "radio" in line and "checked" in line]

    refused = browser.post(url, data=form(call, key, **{f"{call.id}:mass_g": '"><b>'}))
    assert refused.status_code == 422 and "is no number" in refused.text
    assert '"><b>' not in refused.text and f'value="{BY}"' in refused.text
    assert not posted(lab)


def test_uploads_are_limited(lab, call, monkeypatch):
    browser, url = client(lab), f"/0/prompt/{call.id}"
    key = unlock(browser)
    huge = {"CONTENT_LENGTH": str(MOST_REQUEST_BYTES + 1)}
    assert browser.post(url, data=form(call, key), environ_overrides=huge).status_code == 413
    monkeypatch.setattr("pytest_iecbat.operators.prompt_groups.MOST_BYTES", 100)
    for size, code in ((101, 422), (100, 303)):
        photo = (io.BytesIO(b"x" * size), "a.jpg")
        assert browser.post(url, data=form(call, key, photos=photo)).status_code == code


def test_a_stop_is_posted_only_to_a_run_that_is_alive(lab, call):
    browser = client(lab)
    data = {"form_key": unlock(browser)}
    assert "nothing to stop" in browser.post("/0/stop", data=data).text
    assert not posted(lab)
    with Writer(lab.evidence):
        assert browser.post("/0/stop", data=data).status_code == 303
    assert posted(lab) == [("stop", {"by": "an unnamed person", "reason": "none given"})]
