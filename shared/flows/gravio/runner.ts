import { isUtf8 } from 'node:buffer';
import { sha256 } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { own } from '../../base/records.js';
import { redacted } from '../../base/redacting-error.js';
import { clip, quote, Refusal, reasonOf } from '../../base/refusal.js';
import type { Effect, Outcome, Trigger } from '../../engine/reaction.js';
import { compileGravio } from '../../lang/gravio/index.js';
import { toJson, toText } from '../../lang/gravio/values.js';
import { draftOf, jsonOrText } from '../../rules/messages.js';
import type { Flow } from '../schema.js';
import { channelPath, RESULT_CHANNEL, RUN_CHANNEL } from '../schema.js';
import type { FlowParts, Made, Turn } from './component.js';
import { type Gathering, Joins } from './joins.js';
import { enterStep, leaveStep } from './mappings.js';
import type { Instruction } from './program.js';
import { COMPONENTS } from './program.js';
import { moved, payloadIn, sealed, type Token, top } from './token.js';

/** Steps in one go, between two waits. */
const STEP_LIMIT = 20_000;
const BUDGET_MS = 10_000;

export interface Actions {
  parts: FlowParts;
  /** A Gravio action of the same company. Refuses if there is none. */
  load(name: string): Promise<{ flow: Flow; program: Instruction[]; shape: string }>;
}

/**
 * Takes tokens through their steps until each has ended or has to wait, and gathers the effects.
 */
export class StepRunner {
  private readonly effects: Effect[] = [];
  private readonly logs: string[] = [];
  private readonly queue: Token[] = [];
  private readonly joins: Joins;
  private readonly deadline = performance.now() + BUDGET_MS;
  /** How many it has taken. */
  steps = 0;

  constructor(
    private readonly actions: Actions,
    private readonly trigger: Trigger,
  ) {
    this.joins = new Joins(actions.parts.states, trigger.id);
  }

  /** `resumed` says that the token's current step has had its wait. */
  async run(token: Token, resumed: boolean): Promise<Outcome> {
    try {
      await this.advance(token, resumed);
      for (;;) {
        for (let next = this.queue.pop(); next; next = this.queue.pop()) {
          await this.advance(next, false);
        }
        const inner = this.joins.takeInnermost();
        if (!inner) {
          return { effects: this.effects, logs: this.logs };
        }
        await this.join(inner);
      }
    } catch (error) {
      return { failure: { kind: 'input', message: reasonOf(error) }, logs: this.logs };
    }
  }

  private async advance(token: Token, resumed: boolean): Promise<void> {
    this.steps++;
    if (this.steps > STEP_LIMIT || performance.now() > this.deadline) {
      throw new Refusal(
        400,
        `an action takes at most ${STEP_LIMIT} steps and ${BUDGET_MS} ms between two waits`,
      );
    }

    if (this.steps % 100 === 0) {
      await new Promise(setImmediate);
    }
    const { flow, program, shape } = await this.actions.load(top(token).flow);
    if (shape !== top(token).shape) {
      throw new Refusal(400, `the steps of ${flow.name} were rearranged while this run waited`);
    }

    const instruction = program[top(token).at];
    if (!instruction) {
      return this.end(token, flow);
    }

    try {
      if (!resumed) {
        return await this.perform(token, instruction, flow);
      }
      const { reply } = this.trigger;
      const joined =
        instruction.kind === 'Join' ? this.prepare(token, instruction, flow) : undefined;
      if (joined?.cp.Separator !== undefined) {
        return this.leave(token, instruction, flow, {
          Payload: (joined.payload as unknown[]).map(toText).join(joined.text('Separator')),
        });
      }
      const answered = reply && COMPONENTS[instruction.kind]?.answered?.(reply);
      this.leave(token, instruction, flow, answered ?? {});
    } catch (error) {
      const reason = this.masked(flow, `${flow.name}, ${instruction.label}: ${reasonOf(error)}`);
      // biome-ignore lint/style/useErrorCause: the cause's own message has the secrets unmasked
      throw new Refusal(400, reason, { cause: redacted(error) });
    }
  }

  private prepare(token: Token, instruction: Instruction, flow: Flow): Turn {
    const turn = enterStep(this.actions.parts, token, instruction, flow);
    if (instruction.step.debug) {
      const { cp, variables } = turn;
      const hidden = { ...cp, Password: cp.Password && '***', Token: cp.Token && '***' };
      const shown = JSON.stringify(toJson({ ...variables, cp: hidden }));
      this.log(flow, `${instruction.label}: ${shown}`);
    }
    return turn;
  }

  private async perform(token: Token, instruction: Instruction, flow: Flow): Promise<void> {
    const { kind, label } = instruction;
    if (kind === 'Join') {
      return this.joins.arrive(token, [payloadIn(token)]);
    }

    const turn = this.prepare(token, instruction, flow);
    if (kind === 'If') {
      const next = turn.holds('Condition') ? instruction.next : (instruction.otherwise as number);
      return this.leave(token, { ...instruction, next }, flow, {});
    }

    const run = COMPONENTS[kind]?.run;
    if (!run) {
      return turn.holds('Condition')
        ? this.handOver(token, instruction, turn)
        : this.leave(token, instruction, flow, {});
    }

    const done = await run(turn);
    if ('one' in done) {
      return this.leave(token, instruction, flow, done.one);
    }

    if ('dropped' in done) {
      const written = own(instruction.step.properties, 'Condition') === done.dropped;
      const seen = written
        ? compileGravio(done.dropped)
            .explain(turn.variables)
            .map(([name, value]) => `, ${name} is ${quote(value)}`)
        : [];
      this.log(flow, `${label}: stopped by ${done.dropped}${seen.join('')}`);
      return this.joins.arrive(token, []);
    }

    if (!('many' in done)) {
      const wake = await sealed(this.actions.parts, token);
      const at =
        (this.trigger.reply?.at ?? this.trigger.at) + ('sleepMs' in done ? done.sleepMs : 0);
      return this.emit(
        'call' in done ? { type: 'call', ...done.call, resume: wake } : { type: 'timer', at, wake },
      );
    }
    return this.split(token, instruction, flow, done.many);
  }

  /** Sends one token on for each payload that a step made. */
  private async split(
    token: Token,
    instruction: Instruction,
    flow: Flow,
    many: Made[],
  ): Promise<void> {
    const { join } = instruction;
    const size = many.length;
    if (size > Math.min(token.share, LIMITS.outputsPerRun)) {
      throw new Refusal(
        400,
        `a step makes at most ${LIMITS.outputsPerRun} payloads, and an action ${LIMITS.descendants} in all`,
      );
    }

    const gathered =
      join === undefined
        ? undefined
        : {
            id: sha256(`${this.trigger.id} ${this.steps}`),
            size,
            stack: moved(token, join).stack,
            share: token.share,
          };
    if (size === 0) {
      return gathered
        ? this.join({ branch: { ...gathered, index: 0 }, token, arrivals: {} })
        : this.joins.arrive(token, []);
    }

    // Without a Join of their own, only the first answers an outer one. The queue is a stack, hence
    // the reversal.
    for (const [index, made] of [...many.entries()].reverse()) {
      const outer = index === 0 ? token.branches : [];
      const branches = gathered ? [...token.branches, { ...gathered, index }] : outer;
      this.leave(
        { ...token, branches, share: Math.floor(token.share / size) },
        instruction,
        flow,
        made,
      );
    }
  }

  /**
   * Call runs the other action within this run. GoTo and Parallel start it with an event, which
   * the engine counts as a hop.
   */
  private async handOver(
    token: Token,
    instruction: Instruction,
    { flow, text, parts }: Turn,
  ): Promise<void> {
    const { flow: other, shape } = await this.actions.load(text('Action').replace(/\.acs$/, ''));
    if (instruction.kind === 'Call') {
      if (token.stack.length > LIMITS.hops) {
        throw new Refusal(400, `loop limit: calls nest at most ${LIMITS.hops} deep`);
      }
      const variables = {
        ...token.variables,
        ap: { ...other.properties, ...(token.variables.ap as object) },
      };
      const stack = [...token.stack, { flow: other.name, shape, at: 0 }];
      this.queue.push({ ...token, variables, carried: undefined, stack });
      return;
    }

    const { ap, av, tv, tp } = token.variables;
    const request = instruction.kind === 'GoTo' ? token.request : undefined;
    const handed = await sealed(parts, {
      variables: { ap, av, tv, tp, cv: { Payload: payloadIn(token) } },
      request,
    });
    this.emit({
      type: 'event',
      path: channelPath(flow.company, other.name, RUN_CHANNEL),
      draft: draftOf({ from: flow.name }, { handed }),
    });
    if (instruction.kind === 'GoTo') {
      this.joins.arrive(token, []);
    } else {
      this.leave(token, instruction, flow, {});
    }
  }

  /** Queues the token for its next step. */
  private leave(token: Token, instruction: Instruction, flow: Flow, made: Made): void {
    this.queue.push(leaveStep(this.actions.parts, token, instruction, flow, made));
  }

  private async end(token: Token, flow: Flow): Promise<void> {
    if (token.stack.length > 1) {
      return this.advance({ ...token, stack: token.stack.slice(0, -1) }, true);
    }
    const payload = payloadIn(token);
    const shown = toJson(
      payload instanceof Uint8Array && isUtf8(payload) ? jsonOrText(toText(payload)) : payload,
    );
    if (flow.output) {
      this.emit({ type: 'event', path: flow.output, draft: draftOf(shown, {}) });
    }
    if (!token.request) {
      return;
    }

    const result = draftOf(
      {
        out: { ...(toJson(token.variables.cv) as object), Payload: shown },
        tv: toJson(token.variables.tv),
      },
      {},
    );

    this.emit({
      type: 'event',
      path: channelPath(flow.company, flow.name, RESULT_CHANNEL),
      draft: { ...result, hash: token.request },
    });
  }

  private async join(gathering: Gathering): Promise<void> {
    const joined = await this.joins.complete(gathering);
    if (joined) {
      await this.advance(joined, true);
    }
  }

  private emit(effect: Effect): void {
    this.effects.push(effect);
    if (this.effects.length > LIMITS.outputsPerRun) {
      throw new Refusal(400, `a run makes at most ${LIMITS.outputsPerRun} calls, waits and events`);
    }
  }

  private masked({ env = {} }: Flow, text: string): string {
    const secrets = Object.values(env).filter((value) => value.length >= 4);
    return secrets.reduce(
      (sofar, secret) =>
        sofar.replaceAll(secret, '***').replaceAll(JSON.stringify(secret).slice(1, -1), '***'),
      text,
    );
  }

  private log(flow: Flow, line: string): void {
    if (this.logs.length < LIMITS.scriptLogLines) {
      this.logs.push(clip(this.masked(flow, line), 4 * LIMITS.scriptLogLength));
    }
  }
}
