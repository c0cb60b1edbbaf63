// One sound playing from one place: its clips end to end, to the sample, and the notes with them.

const FADE_S = 0.01; // between clips, and between voices
const NOTE_LEVEL = 0.12, NOTE_EDGE_S = 0.01;

class Voice {
  /** The sound's `time` is to be heard at the audio context's time `when`. `mix` has the gains. */
  constructor(context, sound, clip, time, when, mix) {
    Object.assign(this, { context, sound, mix, clips: [], sources: new Set(), begins: when, from: time });
    // Both are whole samples, so two sounds with one pace are in step exactly.
    this.origin = (Math.round(when * run.rate) - Math.round(clip.positionOf(time))) / run.rate;
    this.out = new GainNode(context, { gain: 0 });
    this.out.gain.setValueAtTime(0, when).linearRampToValueAtTime(1, when + FADE_S);
    this.out.connect(context.destination);
    this.add(clip);
  }

  get last() { return this.clips.at(-1); }

  whenOf(time, clip = this.last) { return this.origin + clip.positionOf(time) / run.rate; }

  timeAt(when) {
    const position = (Math.max(when, this.begins) - this.origin) * run.rate;
    const clip = this.clips.findLast((one) => one.from <= position) ?? this.clips[0];
    return Math.min(clip.timeOf(position), clip.end);
  }

  add(clip) {
    const at = this.origin + clip.first / run.rate;
    const earliest = Math.ceil(Math.max(this.begins, this.context.currentTime) * run.rate - 1e-6) / run.rate;
    if (this.mix.recording) {
      const source = new AudioBufferSourceNode(this.context, { buffer: this.faded(clip) });
      this.begin(source, source, Math.max(at, earliest), Math.max(earliest - at, 0));
    }
    for (const note of this.mix.notes ? run.notes : []) {
      const [onset, offset] = note, sounding = !this.clips.length && onset < this.from && offset > this.from;
      if (sounding || (onset >= Math.max(clip.start, this.from) && onset < clip.end)) this.addNote(note, clip, earliest);
    }
    this.clips = [...this.clips.slice(-3), clip];
  }

  /** Neighbours fade into each other, and add up to the sound. Clicks that matching lifts past the ceiling are cut. */
  faded(clip) {
    const length = clip.channels[0].length, fade = FADE_S * run.rate;
    const buffer = new AudioBuffer({ length, numberOfChannels: clip.channels.length, sampleRate: run.rate });
    const gain = clip.scale * this.mix.gains[this.sound], { ceiling } = this.mix;
    const from = clip.index ? clip.from - clip.first : -Infinity;
    const to = clip.index < run.clips - 1 ? clip.to - clip.first : Infinity;
    clip.channels.forEach((samples, channel) => {
      const out = buffer.getChannelData(channel);
      for (let n = 0; n < length; n++) {
        out[n] = clamp(gain * samples[n], -ceiling, ceiling) * clamp(Math.min(n - from, to - n) / fade + 0.5, 0, 1);
      }
    });
    return buffer;
  }

  addNote([onset, offset, pitch, cents, velocity], clip, earliest) {
    const begins = Math.max(this.whenOf(Math.max(onset, this.from), clip), earliest);
    const ends = Math.max(this.whenOf(offset, clip), begins + 2 * NOTE_EDGE_S), level = NOTE_LEVEL * velocity / 127;
    const frequency = 440 * 2 ** ((pitch + cents / 100 - 69) / 12);
    const tone = new OscillatorNode(this.context, { type: "triangle", frequency });
    const envelope = new GainNode(this.context, { gain: 0 });
    envelope.gain.setValueAtTime(0, begins).linearRampToValueAtTime(level, begins + NOTE_EDGE_S)
      .linearRampToValueAtTime(level / 2, ends - NOTE_EDGE_S).linearRampToValueAtTime(0, ends);
    this.begin(tone, tone.connect(envelope), begins);
    tone.stop(ends);
  }

  begin(source, output, ...times) {
    output.connect(this.out);
    this.sources.add(source);
    source.onended = () => this.sources.delete(source);
    source.start(...times);
  }

  /** A second call can only bring the end nearer. */
  end(when) {
    if (this.ends <= when) return;
    this.ends = when;
    if (when <= this.begins) this.out.disconnect();
    else this.out.gain.cancelScheduledValues(when).setValueAtTime(1, when).linearRampToValueAtTime(0, when + FADE_S);
    for (const source of this.sources) source.stop(when + FADE_S);
  }
}
