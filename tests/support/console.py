"""Driving the console: by HTTP as a browser with no script would, and in Chromium."""

import os
import re
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import httpx

_SHOTS = os.environ.get("LAGWISE_TEST_PICTURES")
_PARTS = "[...document.querySelectorAll('*')].map(x => [x.tagName, x.classList, x.type].join())"
_AUDITED = set()
WIDE, NARROW = {"width": 1100, "height": 800}, {"width": 360, "height": 740}


class Html(HTMLParser):
    """A page's words, links, and forms with the values that they would send."""

    def __init__(self, reply):
        super().__init__()
        self.reply, self.status, self.url = reply, reply.status_code, str(reply.url)
        self.words, self.links, self.forms, self.tags, self._area = [], [], [], set(), None
        self.feed(reply.text if "text/html" in reply.headers.get("content-type", "") else "")
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        if tag == "a" and not given["href"].startswith("#"):
            self.links.append(given["href"])
        elif tag == "form":
            self.forms.append((given["action"], {}))
        elif tag == "textarea":
            self._area = given["name"]
        elif tag == "input" and (given["type"] in ("hidden", "text") or "checked" in given):
            self.forms[-1][1][given["name"]] = given.get("value", "on")

    def handle_endtag(self, tag):
        self._area = None

    def handle_data(self, data):
        self.words.append(data)
        if self._area:
            self.forms[-1][1][self._area] = data

    @property
    def values(self):
        return self.forms[-1][1]


class Reader:
    def __init__(self, api, signed_in=True):
        self.http = httpx.Client(
            base_url=api.url, follow_redirects=True, trust_env=False, verify=False, timeout=60
        )
        if signed_in:
            page = self.send(self.get("sign-in"), key=api.key)
            assert "Sign out" in page.text, page.text

    def get(self, path="", **query):
        address = path if path.startswith(("/", "http")) else f"/console/{path}".rstrip("/")
        return Html(self.http.get(address, params=query or None))

    def send(self, page, answers=(), /, file=None, **more):
        """The page's last form."""
        action, values = page.forms[-1]
        files = file and {"file": file if isinstance(file, tuple) else ("file.csv", file)}
        return Html(self.http.post(action, data=values | dict(answers) | more, files=files))

    def review(self, path, answers=(), /, **more):
        return self.send(self.get(path), answers, **more)

    def do(self, path, answers=(), /, **more):
        review = self.review(path, answers, **more)
        assert review.status == 200 and "reviewed" in review.values, review.text
        done = self.send(review)
        assert done.status == 200, done.text
        return done


@cache
def _axe():
    from axe_playwright_python.sync_playwright import Axe

    return Axe()


def inspect(page):
    """Each kind of page must be accessible, and fit a phone."""
    parts = frozenset(page.evaluate(_PARTS))
    # One set of templates makes every page, so axe is spared a page built just like an earlier one.
    if _SHOTS or parts not in _AUDITED:
        _AUDITED.add(parts)
        _audit(page)
    _fit(page)


def _audit(page):
    found = _axe().run(page, options={"resultTypes": ["violations"], "preload": False})
    faults = [x for x in found.response["violations"] if x["impact"] in ("serious", "critical")]
    assert not faults, (page.url, found.generate_report())


def _fit(page):
    for name, size in ("narrow", NARROW), ("wide", WIDE):
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], page.url
        if _SHOTS:
            number = len(list(Path(_SHOTS).glob(f"{name}-*")))
            page.screenshot(path=f"{_SHOTS}/{name}-{number:02}.png", full_page=True)


class Staff:
    """One browser, in which each person signs in in turn."""

    def __init__(self, browser, url):
        context = browser.new_context(viewport=WIDE, timezone_id="Asia/Tokyo")
        self.page, self.url, self.seen, self.faults = context.new_page(), url, set(), []
        self.page.set_default_timeout(20_000)
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("console", lambda x: "Policy" in x.text and self.faults.append(x.text))
        self.page.on("request", lambda x: x.url.startswith(url) or self.faults.append(x.url))

    def look(self):
        self.page.wait_for_load_state()
        kind = re.sub(r"K-\d+|\d+|Nurse|Chemist|Auditor|Analyst", "", self.page.title())
        kind += " with a table" * bool(self.page.locator("table").count())
        if kind not in self.seen:
            self.seen.add(kind)
            inspect(self.page)
        return self.page.locator("main").inner_text()

    def click(self, *names):
        for name in names:
            target = self.page.locator("a:visible, button:visible", has_text=name).first
            with self.page.expect_navigation():
                target.click()
            text = self.look()
        return text

    def fill(self, answers):
        for label, answer in answers.items():
            group = self.page.get_by_role("group", name=re.compile(f"^{label}"))
            if group.count():
                group.get_by_label(answer).first.check()
            elif answer is True:
                self.page.get_by_label(label).check()
            else:
                self.page.get_by_label(re.compile(f"^{label}")).first.fill(answer)

    def upload(self, name, text):
        file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
        self.page.locator("[type=file]").set_input_files(file)

    def do(self, name, answers, confirm):
        self.click(name)
        self.fill(answers)
        return self.click("Continue", confirm)

    def become(self, key, trial=True):
        if self.page.url == "about:blank":
            self.page.goto(f"{self.url}/console")
            self.look()
        else:
            self.click("Sign out")
        self.fill({"Your personal key": key})
        self.click("Sign in")
        return self.click("tablets") if trial else self.look()

    def home(self):
        self.page.goto(f"{self.url}/console/trials/tablets")

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.locator("button", has_text=name).first.click()
        return started.value.path().read_bytes()
