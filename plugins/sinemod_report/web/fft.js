// The Fourier transform, for close views of the spectrogram and for finding a whistle.

const LEAST_POWER = 1e-20; // keeps the logarithm of silence finite

/** Returns `valueAt(n)` for each n below `length`, as a Float32Array. */
function tabulate(length, valueAt) {
  return Float32Array.from({ length }, (_, n) => valueAt(n));
}

/** Returns sample n of a periodic Hann window. */
function hann(n, length) {
  return Math.sin(Math.PI * n / length) ** 2;
}

/** A complex FFT, by radix-2 decimation in time. Fill `real` and `imag`, and call `transform`. */
class Fft {
  /** `size` must be a power of two. */
  constructor(size) {
    this.size = size;
    this.real = new Float32Array(size);
    this.imag = new Float32Array(size);
    this.cosines = tabulate(size / 2, (n) => Math.cos(2 * Math.PI * n / size));
    this.sines = tabulate(size / 2, (n) => Math.sin(2 * Math.PI * n / size));
  }

  /** Replaces the samples in `real` and `imag` with their spectrum. */
  transform() {
    const { size, real, imag, cosines, sines } = this;
    this.reverseBitOrder();
    for (let half = 1; half < size; half *= 2) {
      const stride = size / half / 2;
      for (let start = 0; start < size; start += 2 * half) {
        for (let k = 0; k < half; k++) {
          const even = start + k;
          const odd = even + half;
          const cosine = cosines[k * stride];
          const sine = sines[k * stride];
          const turnedReal = real[odd] * cosine + imag[odd] * sine;
          const turnedImag = imag[odd] * cosine - real[odd] * sine;
          real[odd] = real[even] - turnedReal;
          imag[odd] = imag[even] - turnedImag;
          real[even] += turnedReal;
          imag[even] += turnedImag;
        }
      }
    }
  }

  /** Swaps each sample with the one whose index has the same bits in reverse. */
  reverseBitOrder() {
    const { size, real, imag } = this;
    let reversed = 0;
    for (let index = 1; index < size; index++) {
      // Add one to `reversed`, with the carry going from its highest bit down.
      let bit = size >> 1;
      while (reversed & bit) {
        reversed ^= bit;
        bit >>= 1;
      }
      reversed ^= bit;
      if (index < reversed) {
        swap(real, index, reversed);
        swap(imag, index, reversed);
      }
    }
  }
}

function swap(values, i, j) {
  const value = values[i];
  values[i] = values[j];
  values[j] = value;
}
