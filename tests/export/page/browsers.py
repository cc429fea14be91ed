"""Chromium and Firefox, headless, behind the same few actions of a user."""

import itertools
import json
import os
import subprocess
import time
from contextlib import contextmanager

from playwright.sync_api import sync_playwright
from websockets.sync.client import connect

from exported import require

TIMEOUT = 120  # seconds


class Chromium:
    """Driven by Playwright. `noise` has what the page has logged, thrown or asked for."""

    QUIET = ("--disable-gpu", "--disable-background-networking", "--disable-component-update")

    @classmethod
    @contextmanager
    def running(cls, folder):
        options = {"executable_path": require("chromium"), "args": cls.QUIET}
        with sync_playwright() as playwright:
            env = {**os.environ, "XDG_CONFIG_HOME": str(folder)}
            browser = playwright.chromium.launch(env=env, **options)
            yield cls(browser.new_context(has_touch=True))
            browser.close()

    def __init__(self, context):
        self.context = context

    def new_tab(self, script):
        self.page = self.context.new_page()
        self.page.add_init_script(f"({script})()")
        self.noise = []
        self.page.on("console", lambda message: self.noise.append(message.text))
        self.page.on("pageerror", lambda error: self.noise.append(error.stack))
        self.page.on("request", lambda request: self.noise.append(request.url))

    def close_tab(self):
        self.page.close()

    def visit(self, url):
        self.page.goto(url)

    def reload(self):
        self.page.reload()

    def resize(self, width, height):
        self.page.set_viewport_size({"width": width, "height": height})

    def prefer(self, scheme):
        self.page.emulate_media(color_scheme=scheme)

    def run(self, function, *arguments):
        return self.page.evaluate(f"(all) => ({function})(...all)", list(arguments))

    def press(self, chord):
        self.page.keyboard.press(chord)

    def write(self, text):
        self.page.keyboard.type(text)

    def hover(self, place):
        self.page.mouse.move(*place)

    def drag(self, places):
        self.hover(places[0])
        self.page.mouse.down()
        for place in places[1:]:
            self.hover(place)
        self.page.mouse.up()

    def touch(self, places):
        session = self.context.new_cdp_session(self.page)
        events = [("touchMove", [{"x": x, "y": y}]) for x, y in places]
        for kind, points in [("touchStart", events[0][1]), *events[1:], ("touchEnd", [])]:
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


class Firefox:
    """Driven over WebDriver BiDi, which it speaks itself. Playwright needs a build of its own."""

    PREFERENCES = (
        ("network.dns.disabled", True),
        ("network.captive-portal-service.enabled", False),
        ("network.connectivity-service.enabled", False),
        ("dom.push.connection.enabled", False),
        ("browser.region.network.url", ""),
        ("services.settings.server", "data:,#remote-settings-dummy/v1"),
        ("dom.w3c_touch_events.enabled", 1),
    )
    # WebDriver numbers these keys from U+E000 on.
    KEYS = (
        *(("Backspace", 3), ("Tab", 4), ("Shift", 8), ("Escape", 12), ("PageUp", 14), ("End", 16)),
        *(("Home", 17), ("ArrowLeft", 18), ("ArrowUp", 19), ("ArrowRight", 20), ("ArrowDown", 21)),
    )

    @classmethod
    @contextmanager
    def running(cls, folder):
        lines = (f'user_pref("{name}", {json.dumps(value)});' for name, value in cls.PREFERENCES)
        (folder / "user.js").write_text("\n".join(lines))
        command = [require("firefox-esr"), "--headless", "--no-remote", "--profile", folder]
        # System access lets a test switch the browser to dark mode.
        command += ["--remote-debugging-port=0", "--remote-allow-system-access"]
        env = {**os.environ, "MOZ_REMOTE_SETTINGS_DEVTOOLS": "1"}
        env |= dict.fromkeys(("HOME", "XDG_CONFIG_HOME"), str(folder))
        with subprocess.Popen(command, env=env) as process:
            try:
                url = f"ws://127.0.0.1:{cls._port(folder, process)}/session"
                with connect(url, proxy=None, max_size=None, ping_interval=None) as socket:
                    browser = cls(socket)
                    yield browser
                    browser._send("browser.close")
                process.wait(TIMEOUT)
            finally:
                process.kill()

    @staticmethod
    def _port(folder, process):
        deadline = time.monotonic() + TIMEOUT
        while process.poll() is None and time.monotonic() < deadline:
            try:
                return json.loads((folder / "WebDriverBiDiServer.json").read_text())["ws_port"]
            except (FileNotFoundError, json.JSONDecodeError):
                time.sleep(0.1)
        raise RuntimeError("Firefox did not start")

    def __init__(self, socket):
        self.socket = socket
        self.ids = itertools.count()
        self.noise = []
        self._send("session.new", capabilities={})
        self._send("session.subscribe", events=["log.entryAdded", "network.beforeRequestSent"])

    def _send(self, method, **params):
        self.socket.send(json.dumps({"id": next(self.ids), "method": method, "params": params}))
        while (message := json.loads(self.socket.recv(TIMEOUT)))["type"] == "event":
            event = message["params"]
            text = event["request"]["url"] if "request" in event else event["text"]
            if not text.startswith("data:"):
                self.noise.append(text)
        assert message["type"] == "success", message
        return message["result"]

    def new_tab(self, script):
        self.tab = self._send("browsingContext.create", type="tab")["context"]
        self._send("script.addPreloadScript", functionDeclaration=script, contexts=[self.tab])
        self.prefer("light")
        self.noise = []

    def close_tab(self):
        self._send("browsingContext.close", context=self.tab)

    def visit(self, url):
        self._send("browsingContext.navigate", context=self.tab, url=url, wait="complete")

    def reload(self):
        self._send("browsingContext.reload", context=self.tab, wait="complete")

    def resize(self, width, height):
        viewport = {"width": width, "height": height}
        self._send("browsingContext.setViewport", context=self.tab, viewport=viewport)

    def prefer(self, scheme):
        window = self._send("browsingContext.getTree", **{"moz:scope": "chrome"})["contexts"][0]
        name = "layout.css.prefers-color-scheme.content-override"
        setter = "(name, value) => Services.prefs.setIntPref(name, value)"
        self._call(window["context"], setter, [name, ("dark", "light").index(scheme)])

    def run(self, function, *arguments):
        return self._call(self.tab, function, arguments)

    def _call(self, context, function, arguments):
        call = f"(async () => ({function})(...{json.dumps(arguments)}))()"
        expression = f"{call}.then((result) => JSON.stringify(result ?? null))"
        target = {"context": context}
        done = self._send(
            "script.evaluate", expression=expression, target=target, awaitPromise=True
        )
        assert done["type"] == "success", done["exceptionDetails"]["text"]
        return json.loads(done["result"]["value"])

    def _act(self, **source):
        self._send("input.performActions", context=self.tab, actions=[source])

    def _keys(self, strokes):
        actions = [{"type": kind, "value": key} for kind, key in strokes]
        self._act(type="key", id="keyboard", actions=actions)

    def press(self, chord):
        keys = [chr(0xE000 + dict(self.KEYS)[name]) for name in chord.split("+")]
        self._keys([("keyDown", key) for key in keys] + [("keyUp", key) for key in keys[::-1]])

    def write(self, text):
        self._keys((kind, letter) for letter in text for kind in ("keyDown", "keyUp"))

    def _pointer(self, kind, places, is_down):
        actions = [{"type": "pointerMove", "x": x, "y": y} for x, y in places]
        if is_down:
            actions.insert(1, {"type": "pointerDown", "button": 0})
            actions.append({"type": "pointerUp", "button": 0})
        self._act(type="pointer", id=kind, parameters={"pointerType": kind}, actions=actions)

    def hover(self, place):
        self._pointer("mouse", [place], is_down=False)

    def drag(self, places):
        self._pointer("mouse", places, is_down=True)

    def touch(self, places):
        self._pointer("touch", places, is_down=True)
