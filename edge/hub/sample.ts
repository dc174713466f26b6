import { parsedOrNothing } from '../../shared/base/records.js';
import { depthFault, sizeFault, valueFault } from '../../shared/wire/edge-names.js';
import type { DataType } from '../../shared/wire/edge-protocol.js';
import { items, type JsonText, members, squeeze } from '../../shared/wire/json-text.js';

/**
 * A value and its time in seconds. JSON stays text, as in Data Hub, so its numbers keep their
 * digits.
 */
export type Sample = { at: number } & (
  | { type: 'trigger'; value: null }
  | { type: 'boolean'; value: boolean }
  | { type: 'numeric'; value: number }
  | { type: 'string' | 'json'; value: string }
);

export type FaultKind =
  | 'notFound'
  | 'noMemory'
  | 'notPermitted'
  | 'overflow'
  | 'deadlock'
  | 'duplicate'
  | 'badParameter'
  | 'unavailable';

/** The hub refused something. The kinds are Data Hub's result codes, which ORP passes on. */
export class HubFault extends Error {
  constructor(
    readonly kind: FaultKind,
    message: string,
  ) {
    super(message);
  }
}

/** The sample that a value from the cloud or a script stands for. */
export function sampleOf(value: unknown, at: number): Sample {
  if (value === null || value === undefined) {
    return { type: 'trigger', value: null, at };
  }
  if (typeof value === 'boolean') {
    return { type: 'boolean', value, at };
  }
  if (typeof value === 'number') {
    return { type: 'numeric', value, at };
  }
  const fault = valueFault(value);
  if (fault) {
    throw new HubFault('overflow', fault);
  }
  return typeof value === 'string'
    ? { type: 'string', value, at }
    : { type: 'json', value: JSON.stringify(value), at };
}

export function jsonSample(text: string, at: number): Sample {
  const value = parsedOrNothing(text);
  if (value === undefined) {
    throw new HubFault('badParameter', 'the value is not JSON');
  }
  const fault = sizeFault(text) ?? depthFault(value);
  if (fault) {
    throw new HubFault('overflow', fault);
  }
  return { type: 'json', value: text, at };
}

/** The value as a script sees it. */
export function plainValue(sample: Sample): unknown {
  return sample.type === 'json' ? JSON.parse(sample.value) : sample.value;
}

/** The value on one line of JSON. A number that JSON cannot hold is null. */
export function jsonOf(sample: Sample): JsonText {
  return sample.type === 'json' ? squeeze(sample.value) : JSON.stringify(sample.value);
}

/** The value as C's `printf` gives it: a number has six decimals. */
export function textOf({ type, value }: Sample): string {
  if (type !== 'numeric') {
    return String(value ?? '');
  }
  if (!Number.isFinite(value)) {
    return Number.isNaN(value) ? 'nan' : value > 0 ? 'inf' : '-inf';
  }
  return Math.abs(value) < 1e21 ? value.toFixed(6) : `${BigInt(value)}.000000`;
}

function numberOf(sample: Sample): number {
  if (sample.type === 'string') {
    return Number(sample.value !== '');
  }
  const value = plainValue(sample);
  return typeof value === 'number' || typeof value === 'boolean' ? Number(value) : Number.NaN;
}

function coercedJson(sample: Sample): string {
  if (sample.type === 'numeric' && Number.isFinite(sample.value)) {
    return textOf(sample);
  }
  // Data Hub only adds quotes. Where that would break the JSON, the text is escaped after all.
  const quoted = sample.type === 'string' ? `"${sample.value}"` : '';
  return parsedOrNothing(quoted) === undefined ? JSON.stringify(sample.value) : quoted;
}

/** Data Hub's coercion, oddities included: the string "false" is true, and "42" is 1. */
export function coerce(sample: Sample, type: DataType): Sample {
  if (sample.type === type) {
    return sample;
  }
  const { at } = sample;
  if (type === 'trigger') {
    return { type, value: null, at };
  }
  if (type === 'boolean') {
    return { type, value: sample.type !== 'trigger' && numberOf(sample) !== 0, at };
  }
  if (type === 'numeric') {
    return { type, value: numberOf(sample), at };
  }
  return type === 'string'
    ? { type, value: textOf(sample), at }
    : jsonSample(coercedJson(sample), at);
}

/**
 * The member of a JSON sample that a `select` names, if it is there. A string keeps its escapes, as
 * in Data Hub.
 */
export function extract(sample: Sample, steps: string[]): Sample | undefined {
  if (sample.type !== 'json') {
    return undefined;
  }
  let text: string | undefined = squeeze(sample.value);
  for (const step of steps) {
    text = text.startsWith('[') ? items(text)[Number(step)] : members(text).get(step);
    if (text === undefined) {
      return undefined;
    }
  }
  const { at } = sample;
  if (text.startsWith('"')) {
    return { type: 'string', value: text.slice(1, -1), at };
  }
  return /^[[{]/.test(text) ? { type: 'json', value: text, at } : sampleOf(JSON.parse(text), at);
}
