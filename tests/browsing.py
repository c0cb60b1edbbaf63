"""Drives a page as a user would, and records what it plays."""

import re

import numpy as np
from playwright.sync_api import expect
from scipy import signal

# Whatever goes to the loudspeakers also goes to a recorder on the audio thread. It can stop the
# audio clock after so many blocks with sound in them, so that a test does not depend on how long
# the server takes.
TAP = """
const worklet = `registerProcessor("tap", class extends AudioWorkletProcessor {
  process([input]) {
    this.port.postMessage([currentFrame, input[0] ?? new Float32Array(128)]);
    return true;
  }
})`;
window.heard = [];
window.blocksToGo = Infinity;
window.AudioContext = class extends AudioContext {
  constructor(options) {
    super(options);
    window.tapped = this;
    this.bus = new GainNode(this);
    const url = `data:text/javascript,${encodeURIComponent(worklet)}`;
    this.ready = this.audioWorklet.addModule(url).then(() => {
      const tap = new AudioWorkletNode(this, "tap");
      tap.port.onmessage = ({ data }) => {
        heard.push(data);
        if (data[1].some(Boolean) && --blocksToGo === 0) this.suspend();
      };
      this.bus.connect(tap).connect(super.destination);
    });
  }
  get destination() { return this.bus; }
  resume() { return this.ready.then(() => super.resume()); }
};
"""


def seconds(text):
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


def place_of(heard, sound):
    """The sample from which the sound differs least from what was heard.

    Correlation alone prefers loud places.
    """
    energy = signal.correlate(sound**2, np.ones(len(heard)), "valid")
    return (energy - 2 * signal.correlate(sound, heard, "valid")).argmin()


class Tab:
    """With `tapped`, the page's security policy is set aside for the recorder."""

    def __init__(self, browser, url, *, tapped=False, width=1400, touch=False):
        context = browser.new_context(
            viewport={"width": width, "height": 900}, bypass_csp=tapped, has_touch=touch
        )
        self.page = context.new_page()
        self.requests = []
        self.errors = []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", self.errors.append)
        self.page.on(
            "console", lambda message: message.type == "error" and self.errors.append(message.text)
        )
        if tapped:
            self.page.add_init_script(TAP)
        self.page.goto(url)

    @property
    def time_s(self):
        return seconds(self.page.inner_text("#time"))

    @property
    def view_s(self):
        return tuple(map(seconds, self.page.inner_text("#shown").split(" to ")))

    def point(self, time_s):
        box = self.page.get_by_role("img", name="input").bounding_box()
        (start_s, end_s) = self.view_s
        return box["x"] + box["width"] * (time_s - start_s) / (end_s - start_s), box["y"] + box[
            "height"
        ] / 2

    def click_at(self, time_s):
        self.page.mouse.click(*self.point(time_s))

    def press(self, keys):
        for key in keys:
            self.page.keyboard.press(key)

    def wait_until(self, time_s):
        self._wait(lambda: self.time_s >= time_s)

    def wait_for_sound(self, duration_s):
        blocks = (
            self.page.evaluate("heard.length") + duration_s * self.page.evaluate("run.rate") / 128
        )
        self._wait(lambda: self.page.evaluate("heard.length") >= blocks)

    def load_clips(self, indices):
        """Fetch these clips of the result now, so that a slow server cannot leave a gap in them."""
        self.page.evaluate(
            "async (all) => { await Promise.all(all.map((index) => loadClip(1, index))); }", indices
        )

    def play_for(self, duration_s, from_s=None):
        """Play this long, from a click or from where it stopped, and then stop the audio clock."""
        self.page.evaluate(f"blocksToGo = Math.ceil({duration_s} * run.rate / 128)")
        if from_s is None:
            self.page.evaluate("tapped.resume()")
        else:
            self.click_at(from_s)
        self._wait(lambda: self.page.evaluate("blocksToGo <= 0 && tapped.state === 'suspended'"))

    def _wait(self, condition):
        for _ in range(1500):
            if condition():
                return
            self.page.wait_for_timeout(20)
        raise AssertionError(
            f"it never happened; the page says '{self.page.inner_text('#notice')}'"
        )

    def heard(self):
        """The first channel, from its first sound on."""
        return np.trim_zeros(
            np.concatenate(self.page.evaluate("heard.map(([, block]) => [...block])")), "f"
        )

    def brightest_s(self, lane, rows=(0, 1)):
        """The time of a lane's brightest column, right of its labels.

        `rows` are shares of the lane's height.
        """
        self.page.evaluate(
            "new Promise((wake) => requestAnimationFrame(() => requestAnimationFrame(wake)))"
        )
        expect(self.page.locator("#timeline")).to_have_attribute(
            "aria-busy", "false", timeout=30_000
        )
        sums = self.page.get_by_role("img", name=re.compile(f"^{lane}$")).evaluate(
            """(canvas, [top, bottom]) => {
                const { width, height } = canvas, sums = Array(width).fill(0);
                const pen = canvas.getContext("2d");
                const { data } = pen.getImageData(0, top * height, width, (bottom - top) * height);
                for (let n = 0; n < data.length; n += 4) {
                    sums[n / 4 % width] += data[n] + data[n + 1] + data[n + 2];
                }
                return sums;
            }""",
            list(rows),
        )
        start_s, end_s = self.view_s
        bright = np.flatnonzero(np.array(sums[60:]) > 0.97 * max(sums[60:])) + 60.5
        return start_s + (end_s - start_s) * np.median(bright) / len(sums)
