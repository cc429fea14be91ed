"""Someone who uses an exported page, and reads only what it shows."""

import json
import re
from typing import NamedTuple

import numpy as np

PLATE = {"k": 0.7, "c": 1.5, "h": 2.0, "power": 4.0, "wall": 1.0, "air": -3.0}  # start values

# Keeps on each canvas the texts that were drawn since it was last wiped.
RECORDER = """() => {
  const drawing = CanvasRenderingContext2D.prototype;
  const { fillText, clearRect } = drawing;
  drawing.clearRect = function (...all) {
    this.canvas.texts = [];
    clearRect.apply(this, all);
  };
  drawing.fillText = function (text, x, y) {
    const place = this.getTransform().transformPoint({ x, y });
    if (text) this.canvas.texts.push([text, place.x, place.y, this.textAlign, this.fillStyle]);
    fillText.call(this, text, x, y);
  };
}"""
FRAME = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
SETTLED = f"""async () => {{
  do await ({FRAME})();
  while (document.querySelector(".stale"));
}}"""
# The pixels that have one of the theme's colours, as one text, which travels faster than a list.
COLOURED = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(name).trim();
  const colour = [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16));
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let k = 0; k < data.length / 4; k++)
    if (data[4 * k + 3] > 200 && colour.every((own, c) => Math.abs(data[4 * k + c] - own) < 25))
      found.push([k % canvas.width + 0.5, Math.floor(k / canvas.width) + 0.5]);
  return JSON.stringify(found);
}"""


def numbers_in(text):
    return [float(x) for x in re.findall(r"-?[\d.]*\d(?:e-?\d+)?", text)]


def box_of(name):
    return f'input[name="{name}"]'


def slider_of(name):
    return f"{box_of(name)} + input"


class Axis(NamedTuple):
    """The scale that the drawn labels give."""

    pixels: np.ndarray
    labels: np.ndarray
    is_log: bool = False

    def value_at(self, pixel):
        levels = np.log(self.labels) if self.is_log else self.labels
        scale = np.polynomial.Polynomial.fit(self.pixels, levels, 1)
        assert np.allclose(scale(self.pixels), levels, rtol=0, atol=abs(scale(1) - scale(0)))
        return np.exp(scale(pixel)) if self.is_log else scale(pixel)


class Chart(NamedTuple):
    x: Axis
    y: Axis
    name: str  # of the horizontal axis
    inks: set[str]
    line: np.ndarray  # [pixel, (x, y)]
    dot: np.ndarray


class Visitor:
    """Each action returns when the page has finished drawing. Places are shares of an element."""

    def __init__(self, browser):
        self.browser = browser

    def settle(self):
        self.browser.run(SETTLED)

    def on(self, selector, function, *arguments):
        script = f"(selector, ...all) => ({function})(document.querySelector(selector), ...all)"
        return self.browser.run(script, selector, *arguments)

    def all(self, selector, key="textContent"):
        script = "(selector, key) => [...document.querySelectorAll(selector)].map((e) => e[key])"
        return self.browser.run(script, selector, key)

    def text(self, selector):
        return self.on(selector, "(e) => e.innerText")

    def numbers(self, selector):
        return numbers_in(self.text(selector))

    def outputs(self):
        """A row of the outputs, then their bounds."""
        texts = self.all("output")
        return np.array([texts[::2] + texts[1::2]], dtype=float)

    def value(self, name):
        return self.on(box_of(name), "(e) => e.value")

    def address(self):
        return self.browser.run("() => location.hash")

    def go_to(self, fragment):
        script = "(to) => new Promise((done) => { onhashchange = () => done(); location = to; })"
        self.browser.run(script, fragment)
        self.settle()

    def reload(self):
        self.browser.reload()
        self.settle()

    def resize(self, width, height=900):
        self.browser.resize(width, height)
        self.settle()

    def turn_dark(self):
        self.browser.prefer("dark")
        script = """async () => {
          while (!matchMedia("(prefers-color-scheme: dark)").matches)
            await new Promise(requestAnimationFrame);
        }"""
        self.browser.run(script)
        self.settle()

    def write(self, selector, text):
        self.on(selector, "(e) => { e.focus(); e.select(); }")
        self.browser.press("Backspace")
        self.browser.write(str(text))
        self.settle()

    def enter(self, values):
        for name, value in values.items():
            self.write(box_of(name), value)

    def press(self, selector, *chords):
        self.on(selector, "(e) => e.focus()")
        for chord in chords:
            self.browser.press(chord)
        self.settle()

    def choose(self, card, *names):
        script = """(card, names) => names.forEach((name, k) => {
          const list = card.querySelectorAll("select")[k];
          list.selectedIndex = [...list.options].findIndex((option) => option.text === name);
          list.dispatchEvent(new Event("change", { bubbles: true }));
        })"""
        self.on(card, script, names)
        self.settle()

    def rectangle(self, selector):
        return self.on(selector, "(e) => e.getBoundingClientRect().toJSON()")

    def _pixels(self, selector, places):
        self.on(selector, "(e) => e.scrollIntoView({ block: 'nearest' })")
        box = self.rectangle(selector)
        return [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in places]

    def hover(self, selector, place=(0.5, 0.5)):
        self.browser.hover(*self._pixels(selector, [place]))
        self.settle()

    def drag(self, selector, *places):
        self.browser.drag(self._pixels(selector, places))
        self.settle()

    def click(self, selector):
        self.drag(selector, (0.5, 0.5))

    def touch(self, selector, *places):
        self.browser.touch(self._pixels(selector, places))
        self.settle()

    def drawn_texts(self, card):
        return self.on(f"{card} canvas", "(canvas) => canvas.texts")

    def coloured(self, card, colour):
        return np.reshape(json.loads(self.on(f"{card} canvas", COLOURED, colour)), (-1, 2))

    def chart(self, card, is_log):
        texts = self.drawn_texts(card)
        (name, *_), *below = sorted((t for t in texts if t[3] == "center"), key=lambda t: -t[2])
        across = np.array([(x, numbers_in(text)[0]) for text, x, *_ in below])
        up = np.array([(y, numbers_in(text)[0]) for text, _, y, to, _ in texts if to == "right"])
        assert len(across) >= 2 and len(up) >= 2
        line, dot = (self.coloured(card, colour) for colour in ("--accent", "--mark"))
        return Chart(Axis(*across.T, is_log), Axis(*up.T), name, {t[4] for t in texts}, line, dot)
