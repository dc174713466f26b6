import { own } from '../base/records.js';
import { remembered } from '../base/remembered.js';
import { items, type JsonText, members, objectText } from './json-text.js';

/* JSON pointers, as RFC 6901 has them. */

const stepsOf = remembered((pointer): string[] =>
  pointer
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~')),
);

export function valueAt(value: unknown, pointer: string): unknown {
  const child = (holder: unknown, step: string): unknown =>
    Array.isArray(holder) && step === 'length' ? undefined : own(holder, step);
  return stepsOf(pointer).reduce(child, value);
}

/** An array's items are named by their indexes. */
function childrenOf(text: JsonText): Map<string, JsonText> {
  if (text.startsWith('[')) {
    return new Map(items(text).map((item, index) => [String(index), item]));
  }
  return members(text);
}

/** As it was written, so that a long number keeps its digits. */
export function textAt(text: JsonText, pointer: string): JsonText | undefined {
  let found: JsonText | undefined = text;
  for (const step of stepsOf(pointer)) {
    found = found && childrenOf(found).get(step);
  }
  return found;
}

function without(text: JsonText, [step, ...rest]: string[]): JsonText | undefined {
  if (step === undefined) {
    return undefined;
  }

  const children = childrenOf(text);
  const child = children.get(step);
  if (child === undefined) {
    return text;
  }

  const left = without(child, rest);
  if (left === undefined) {
    children.delete(step);
  } else {
    children.set(step, left);
  }

  if (children.size === 0) {
    return undefined;
  }
  return text.startsWith('[') ? `[${[...children.values()].join(',')}]` : objectText(children);
}

/** An object less what the pointer names, and less the members that this leaves empty. */
export function textWithout(text: JsonText, pointer: string): JsonText {
  return without(text, stepsOf(pointer)) ?? '{}';
}
