import { readDuration } from '../base/durations.js';
import { sha256 } from '../base/ids.js';
import { own } from '../base/records.js';
import { unlessRefused } from '../base/refusal.js';
import { type Device, stateKeyOf } from '../fleet/device.js';
import { compileFlux } from '../lang/flux/index.js';
import { bearingOn, fluxTester, orderOf, type Tester } from '../rules/condition.js';
import { payloadOf } from '../rules/messages.js';
import { timeOf } from '../store/position.js';
import type { StreamEvent } from '../streams/event.js';
import { devicePath } from '../streams/paths.js';
import { parseSource } from '../streams/source.js';
import type { AlarmRule } from './schema.js';
import type { Mark } from './spells.js';

/** Names a watch, and says what it was for, even after its rule or its device has gone. */
export interface WatchRef {
  watch: string;
  company: string;
  ruleId: string;
  alarm: string;
  path: string;
  device?: string;
}

/** The stream of a device that a rule watches, if it watches one. */
export function watchedPath(rule: AlarmRule, device: Device | undefined): string | undefined {
  const source = parseSource(rule.source);
  if ('path' in source) {
    return source.path;
  }
  const tagged = device && own(device.tags, source.tag) === source.value;
  return tagged ? devicePath(rule.company, device.name, source.stream) : undefined;
}

export function deviceVariable(device: Device | undefined): object | null {
  if (!device) {
    return null;
  }
  const { name, tags = {}, metadata = {} } = device;
  return { name, tags, metadata };
}

/** One rule on one stream, with the rule and the device as they are now. */
export class Subject {
  readonly ref: WatchRef;
  readonly forMs: number;
  readonly silentMs: number | undefined;
  private readonly variable: object | null;

  constructor(
    readonly rule: AlarmRule,
    path: string,
    readonly device: Device | undefined,
  ) {
    // With when both were made, so that a new rule or device of an old name starts afresh.
    const identity = [rule.id, rule.creationDate, path, device && stateKeyOf(device)];
    const watch = sha256(JSON.stringify([...identity, device?.creationDate])).slice(0, 32);
    const { company, id: ruleId, name: alarm } = rule;
    this.ref = { watch, company, ruleId, alarm, path, device: device?.name };
    this.forMs = rule.for ? readDuration(rule.for) : 0;
    this.silentMs = rule.silent ? readDuration(rule.silent) : undefined;
    this.variable = deviceVariable(device);
  }

  /** Differs when an edit of the rule or of the device changes what a reading means. */
  get terms(): string {
    if (this.silentMs !== undefined) {
      return 'silent';
    }
    const texts = [this.rule.if, this.rule.clear];
    const limits = texts.map(
      (text) => text && compileFlux(text).explain({ device: this.variable }),
    );
    return sha256(JSON.stringify([texts, limits, this.forMs])).slice(0, 12);
  }

  /** `now()` in a condition is the reading's time, so that a second look sees the same. */
  testerFor(event: StreamEvent): Tester {
    const variables = { payload: payloadOf(event), device: this.variable };
    return fluxTester(variables, timeOf(orderOf(event)));
  }

  /** Nothing for an event that has no bearing on the alarm. It throws if an expression fails. */
  markOf(event: StreamEvent, tester: Tester = this.testerFor(event)): Mark | undefined {
    const { holds, clears } = bearingOn(this.rule, tester);
    if (holds === undefined && !clears) {
      return undefined;
    }
    const otherwise = clears ? 'clear' : 'between';
    const kind = holds ? 'bad' : otherwise;
    return { order: orderOf(event), arrival: timeOf(event.position), kind, id: event.id };
  }

  /** For a stored event. If an expression fails on it, its own run has left a dead letter. */
  storedMarkOf(event: StreamEvent): Mark | undefined {
    return unlessRefused(() => this.markOf(event));
  }
}
