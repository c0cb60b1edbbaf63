// One sound playing from one place: its clips end to end, to the sample, and the notes with them.
//
// A `time` is in seconds of the input. A `when`, like a name that ends in `At`, is in seconds of
// the audio context's clock.

const FADE_S = 0.01; // between clips, and between voices
const SAMPLE_SLACK = 1e-6; // keeps a rounding error from making a start a whole sample late
const CLIPS_REMEMBERED = 4; // by a voice: enough to reach back from the last to the one now heard
const NOTE_LEVEL = 0.12; // at full velocity; eight such notes together stay within full scale
const NOTE_RAMP_S = 0.01; // a note's attack, and its release
const FULL_VELOCITY = 127;
const A4_PITCH = 69;
const A4_HZ = 440;

class Voice {
  /**
   * Begins to play a sound so that its `time`, which lies in `clip`, is heard at `when`.
   *
   * `mix` has the sounds' `gains`, a `ceiling` for samples, and whether to play the `recording`
   * and the `notes`.
   */
  constructor(context, sound, clip, time, when, mix) {
    this.context = context;
    this.sound = sound;
    this.mix = mix;
    this.startTime = time;
    this.beginsAt = when;
    this.endsAt = Infinity;
    this.clips = [];
    this.sources = new Set();
    // When the sound's position 0 would be heard. Both terms are whole samples, so two sounds with
    // one pace are in step exactly.
    this.originAt = (Math.round(when * run.rate) - Math.round(clip.positionOf(time))) / run.rate;

    this.output = new GainNode(context, { gain: 0 });
    this.output.gain.setValueAtTime(0, when);
    this.output.gain.linearRampToValueAtTime(1, when + FADE_S);
    this.output.connect(context.destination);
    this.addClip(clip);
  }

  get lastClip() {
    return this.clips.at(-1);
  }

  /** Returns when a time is heard, at the pace of a clip. */
  whenOf(time, clip = this.lastClip) {
    return this.originAt + clip.positionOf(time) / run.rate;
  }

  /** Returns the time that is heard at `when`, within what has been scheduled. */
  timeAt(when) {
    const position = (Math.max(when, this.beginsAt) - this.originAt) * run.rate;
    const clip = this.clips.findLast(({ startPosition }) => startPosition <= position)
      ?? this.clips[0];
    return Math.min(clip.timeOf(position), clip.end);
  }

  /** Schedules the next clip and its notes. Of a clip that comes late, the start is skipped. */
  addClip(clip) {
    const soonestSample = Math.max(this.beginsAt, this.context.currentTime) * run.rate;
    const soonestAt = Math.ceil(soonestSample - SAMPLE_SLACK) / run.rate;
    if (this.mix.recording) this.scheduleSamples(clip, soonestAt);
    if (this.mix.notes) this.scheduleNotes(clip, soonestAt);
    this.clips = [...this.clips, clip].slice(-CLIPS_REMEMBERED);
  }

  scheduleSamples(clip, soonestAt) {
    const dueAt = this.originAt + clip.first / run.rate;
    const skippedS = Math.max(soonestAt - dueAt, 0);
    const source = new AudioBufferSourceNode(this.context, { buffer: this.fadedBuffer(clip) });
    source.connect(this.output);
    this.keepUntilEnded(source);
    source.start(Math.max(dueAt, soonestAt), skippedS);
  }

  /**
   * Returns a clip's samples at the level of the mix, faded at the ends where it has neighbours.
   *
   * Neighbours fade into each other, and add up to the sound. Clicks that the matching of levels
   * lifts past the ceiling are cut.
   */
  fadedBuffer(clip) {
    const { length } = clip.channels[0];
    const numberOfChannels = clip.channels.length;
    const buffer = new AudioBuffer({ length, numberOfChannels, sampleRate: run.rate });
    const gain = clip.scale * this.mix.gains[this.sound];
    const { ceiling } = this.mix;
    const fadeLength = FADE_S * run.rate;
    const fadeInMiddle = clip.index > 0 ? clip.startPosition - clip.first : -Infinity;
    const fadeOutMiddle = clip.index < run.clips - 1 ? clip.endPosition - clip.first : Infinity;
    clip.channels.forEach((samples, channel) => {
      const faded = buffer.getChannelData(channel);
      for (let n = 0; n < length; n++) {
        const fromNearerEnd = Math.min(n - fadeInMiddle, fadeOutMiddle - n);
        const fade = clamp(fromNearerEnd / fadeLength + 0.5, 0, 1);
        faded[n] = clamp(gain * samples[n], -ceiling, ceiling) * fade;
      }
    });
    return buffer;
  }

  /** Schedules the notes that begin in a clip. The first clip adds those that sound already. */
  scheduleNotes(clip, soonestAt) {
    const isFirstClip = this.clips.length === 0;
    for (const note of run.notes) {
      const [onset, offset] = note;
      const soundsAlready = isFirstClip && onset < this.startTime && offset > this.startTime;
      const beginsInClip = onset >= Math.max(clip.start, this.startTime) && onset < clip.end;
      if (soundsAlready || beginsInClip) this.scheduleNote(note, clip, soonestAt);
    }
  }

  /** Schedules a note as a triangle wave, which decays to half its level. */
  scheduleNote([onset, offset, pitch, cents, velocity], clip, soonestAt) {
    const onsetAt = Math.max(this.whenOf(Math.max(onset, this.startTime), clip), soonestAt);
    const offsetAt = Math.max(this.whenOf(offset, clip), onsetAt + 2 * NOTE_RAMP_S);
    const level = NOTE_LEVEL * velocity / FULL_VELOCITY;
    const frequency = A4_HZ * 2 ** ((pitch + cents / 100 - A4_PITCH) / 12);

    const oscillator = new OscillatorNode(this.context, { type: "triangle", frequency });
    const envelope = new GainNode(this.context, { gain: 0 });
    envelope.gain.setValueAtTime(0, onsetAt);
    envelope.gain.linearRampToValueAtTime(level, onsetAt + NOTE_RAMP_S);
    envelope.gain.linearRampToValueAtTime(level / 2, offsetAt - NOTE_RAMP_S);
    envelope.gain.linearRampToValueAtTime(0, offsetAt);
    oscillator.connect(envelope).connect(this.output);
    this.keepUntilEnded(oscillator);
    oscillator.start(onsetAt);
    oscillator.stop(offsetAt);
  }

  /** Keeps a source among those that `end` has to stop. */
  keepUntilEnded(source) {
    this.sources.add(source);
    source.onended = () => this.sources.delete(source);
  }

  /** Fades the voice out from `when` on. A second call can only bring the end nearer. */
  end(when) {
    if (this.endsAt <= when) return;
    this.endsAt = when;
    if (when <= this.beginsAt) {
      this.output.disconnect();
    } else {
      this.output.gain.cancelScheduledValues(when);
      this.output.gain.setValueAtTime(1, when);
      this.output.gain.linearRampToValueAtTime(0, when + FADE_S);
    }
    for (const source of this.sources) source.stop(when + FADE_S);
  }
}
