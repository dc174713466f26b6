import fc from 'fast-check';

/**
 * Seeded, so that a run is repeatable. `FUZZ_SECONDS` and `FUZZ_SEED` turn it into a longer hunt.
 */
export function fuzzOptions(numRuns = 500) {
  const ms = 1000 * Number(process.env.FUZZ_SECONDS ?? 0);
  return {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    ...(ms ? { numRuns: 1e9, interruptAfterTimeLimit: ms } : { numRuns }),
  };
}

export function forAll<T>(inputs: fc.Arbitrary<T>, check: (input: T) => void) {
  fc.assert(
    fc.property(inputs, (input) => void check(input)),
    fuzzOptions(),
  );
}

/**
 * Text made of a language's own tokens reaches far deeper into a parser than random characters do.
 */
export function tokenSoup(tokens: string[]) {
  const token = fc.oneof(
    { arbitrary: fc.constantFrom(...tokens), weight: 12 },
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  return fc.array(token, { maxLength: 14, size: 'max' }).map((parts) => parts.join(''));
}

/** Valid input with up to three bytes changed, added or lost, which passes a parser's first checks. */
export function damaged(valid: fc.Arbitrary<Buffer>) {
  const edit = fc.record({
    at: fc.noBias(fc.nat(9999)),
    lost: fc.nat(1),
    added: fc.array(fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('019-.,:"{}[]'))), {
      maxLength: 1,
    }),
  });
  return fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([whole, edits]) => {
    const bytes = [...whole];
    for (const { at, lost, added } of edits) {
      bytes.splice(at % (bytes.length + 1), lost, ...added);
    }
    return Buffer.from(bytes);
  });
}

/** The value, or nothing if `work` threw the parser's own kind of error. */
export function valueOrOwnError<T>(
  kind: new (...args: never[]) => Error,
  work: () => T,
): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof kind)) {
      throw error;
    }
    return undefined;
  }
}
