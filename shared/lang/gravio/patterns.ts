import { type Matcher, RE2JS } from 're2js';
import { LIMITS } from '../../base/limits.js';
import { type Budget, fail } from '../expression/budget.js';
import { EXPRESSION_LIMITS } from '../expression/limits.js';
import { cached } from '../expression/program.js';
import { patternFault } from '../regex.js';
import { toText } from './values.js';

/**
 * For each character of a pattern. It is paid even for one in the cache, so that no outcome depends
 * on the cache.
 */
const COMPILE_COST = 8_000;
/** Ignoring case in a range beyond Latin-1 visits each of its characters. */
const FOLDED_RANGE_COST = 500_000;
const MATCH_COST = 200;

// Not `compileRegex`: it translates from JavaScript's syntax, and these are in Go's, which is RE2's
// own.
const compiled = cached((pattern) => {
  const { patternLength } = EXPRESSION_LIMITS;
  if (pattern.length > patternLength) {
    fail(`a pattern is at most ${patternLength} characters`);
  }
  let regex: RE2JS;
  try {
    regex = RE2JS.compile(pattern);
  } catch (error) {
    return fail(patternFault(pattern, error));
  }
  return regex.programSize() > LIMITS.regexProgramSize ? fail('the pattern is too large') : regex;
}, 200);

export const checkPattern = (pattern: unknown): RE2JS => compiled(toText(pattern));

/**
 * Text that charges for being read. One search is linear, but each of many may read to the end
 * before it settles on a short match, and charging every search for that would refuse ordinary
 * work.
 */
class MeteredText extends String {
  constructor(
    private readonly text: string,
    private readonly budget: Budget,
    private readonly cost: number,
  ) {
    super(text);
  }

  override charCodeAt(index: number): number {
    this.budget.spend(this.cost);
    return this.text.charCodeAt(index);
  }

  override indexOf(part: string, from: number = 0): number {
    const index = this.text.indexOf(part, from);
    this.budget.spend(((index < 0 ? this.text.length : index) - from) * (1 + part.length / 8));
    return index;
  }
}

/** A user's regular expression, within one evaluation. */
export class Pattern {
  readonly regex: RE2JS;

  constructor(
    pattern: unknown,
    private readonly budget: Budget,
  ) {
    const source = toText(pattern);
    this.regex = compiled(source);
    const folded = /\(\?[a-zU]*i/.test(source)
      ? (source.match(/-(?:\\x\{|[^\0-\xff])/g)?.length ?? 0)
      : 0;
    budget.spend(source.length * COMPILE_COST + folded * FOLDED_RANGE_COST);
  }

  /**
   * Not `regex.test`, whose automaton can spend far longer on a character than the pattern's size
   * suggests.
   */
  test(text: string): boolean {
    return !this.matches(text).next().done;
  }

  /**
   * The matcher at each match in turn. As in Go, an empty match just after another match does not
   * count.
   */
  *matches(text: string): Generator<Matcher> {
    const cost = this.regex.programSize() * (1 + this.regex.groupCount() / 16);
    const matcher = this.regex.matcher(
      new MeteredText(text, this.budget, cost) as unknown as string,
    );
    for (let end = -1; matcher.find(); end = matcher.end()) {
      this.budget.spend(MATCH_COST + cost);
      if (matcher.end() !== end) {
        yield matcher;
      }
    }
  }
}
