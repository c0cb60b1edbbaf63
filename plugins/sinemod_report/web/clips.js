// Sound comes in clips of a few seconds, from this file or from `sinemod view`.

const heldClips = run.held && new Set(run.held);
const isHeld = (index) => index >= 0 && index < run.clips && (!heldClips || heldClips.has(index));
const clipAt = (time) => clamp(Math.floor((time - run.start) / run.clipSeconds + 1e-9), 0, run.clips - 1);
const clipStart = (index) => Math.min(run.start + index * run.clipSeconds, run.end);

async function part(key) {
  if (run.held) return JSON.parse($(key)?.textContent ?? "null");
  const response = await fetch(key).catch(() => { throw new Error("sinemod view has stopped."); });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** A position is a sample of the clip's sound, which need not keep the input's pace. */
class Clip {
  constructor(index, { first, knots, scale }, buffer) {
    Object.assign(this, { index, first, knots, scale, start: clipStart(index), end: clipStart(index + 1) });
    this.channels = Array.from({ length: buffer.numberOfChannels }, (_, c) => buffer.getChannelData(c));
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

function loadClip(sound, index) {
  const key = `clip/${sound}/${index}`;
  return loadedClips.get(key, async () => {
    try {
      const packed = await part(key);
      return new Clip(index, packed, await decoder.decodeAudioData(bytesOf(packed.data).buffer));
    } catch (error) {
      loadedClips.entries.delete(key);
      throw error instanceof DOMException ? new Error("This browser cannot decode the sound; use sinemod view.") : error;
    }
  });
}
