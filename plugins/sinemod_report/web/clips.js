// The run's data. Its sound comes in clips of a few seconds, from this file or from the server.

const run = JSON.parse($("run").textContent);
const heldClips = run.held && new Set(run.held);
const isHeld = (index) => index >= 0 && index < run.clips && (!heldClips || heldClips.has(index));
const clipAt = (time) => clamp(Math.floor((time - run.start) / run.clipSeconds + 1e-9), 0, run.clips - 1);
const clipStart = (index) => Math.min(run.start + index * run.clipSeconds, run.end);

async function part(key) {
  if (run.held) return JSON.parse($(key)?.textContent ?? "null");
  const response = await fetch(key).catch(() => { throw new Error("sinemod has stopped."); });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** A position is a sample of the clip's sound, which need not keep the input's pace. */
class Clip {
  constructor(index, { first, length, knots, scale }, buffer, skipped) {
    Object.assign(this, { index, first, knots, scale, start: clipStart(index), end: clipStart(index + 1) });
    this.channels = Array.from({ length: buffer.numberOfChannels }, (_, c) => {
      const samples = new Float32Array(length);
      samples.set(buffer.getChannelData(c).subarray(Math.max(skipped, 0), length + skipped), Math.max(-skipped, 0));
      return samples;
    });
    [this.from, this.to] = [knots[0], knots.at(-1)];
  }

  positionOf(time) {
    const last = this.knots.length - 1, place = (time - this.start) / (this.end - this.start) * last;
    const k = clamp(Math.floor(place), 0, last - 1);
    return this.knots[k] + (place - k) * (this.knots[k + 1] - this.knots[k]);
  }

  timeOf(position) {
    const last = this.knots.length - 1, k = clamp(this.knots.findLastIndex((knot) => knot <= position), 0, last - 1);
    const place = k + (position - this.knots[k]) / (this.knots[k + 1] - this.knots[k] || 1);
    return this.start + place / last * (this.end - this.start);
  }
}

const decoder = new OfflineAudioContext(1, 1, run.rate);
const loadedClips = new Recent(60);

const decoded = (base64) => decoder.decodeAudioData(bytesOf(base64).buffer);
let delay;

/** Browsers differ in how much of an MP3's start they drop, so a click at a known sample is decoded first. */
async function decodersDelay() {
  if (!run.probe) return 0;
  const samples = (await decoded(run.probe.data)).getChannelData(0);
  return samples.indexOf(samples.reduce((most, one) => Math.max(most, one))) - run.probe.at;
}

/** `heard` counts the changes of the sound in `sinemod open`. */
function loadClip(sound, index, heard = run.heard) {
  const path = `clip/${sound}/${index}`, key = `${path} ${heard}`;
  return loadedClips.get(key, async () => {
    try {
      const packed = await part(path);
      return new Clip(index, packed, await decoded(packed.data), await (delay ??= decodersDelay()));
    } catch (error) {
      loadedClips.entries.delete(key);
      throw error instanceof DOMException ? new Error("This browser cannot decode the sound; use sinemod view.") : error;
    }
  });
}
