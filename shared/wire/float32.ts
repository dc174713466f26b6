/** So many digits tell any two 32-bit floats apart. */
const FLOAT32_DIGITS = 9;

/** The shortest decimal that is the same 32-bit float: 21.3, and not 21.299999237060547. */
export function shortestFloat32(value: number): number {
  for (let digits = 1; digits < FLOAT32_DIGITS; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) {
      return short;
    }
  }
  return Number(value.toPrecision(FLOAT32_DIGITS));
}
