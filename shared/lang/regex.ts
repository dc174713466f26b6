import { RE2JS } from 're2js';
import { LIMITS } from '../base/limits.js';
import { clip, messageOf } from '../base/refusal.js';
import { ExpressionError } from './scanner.js';

const FLAGS: Record<string, number> = {
  i: RE2JS.CASE_INSENSITIVE,
  m: RE2JS.MULTILINE,
  s: RE2JS.DOTALL,
};

/** Why RE2 refused a pattern, with a hint if it uses what RE2 lacks. */
export function patternFault(pattern: string, error: unknown): string {
  const hint = /\(\?<?[=!]|\\[1-9]/.test(pattern)
    ? ' (lookaround and backreferences are not supported)'
    : '';
  return `${clip(messageOf(error), 200)}${hint}`;
}

/** A user's regular expression. RE2 never backtracks, so no pattern can stall the server. */
export function compileRegex(pattern: string, flags: string, offset: number): RE2JS {
  let regex: RE2JS;
  try {
    const bits = [...flags].reduce((all, flag) => all | (FLAGS[flag] ?? 0), 0);
    regex = RE2JS.compile(RE2JS.translateRegExp(pattern), bits);
  } catch (error) {
    throw new ExpressionError(patternFault(pattern, error), offset, { cause: error });
  }
  if (regex.programSize() > LIMITS.regexProgramSize) {
    throw new ExpressionError('the pattern is too large', offset);
  }
  return regex;
}
