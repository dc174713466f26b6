import { allFinished, type Soon } from '../base/pace.js';
import { messageOf } from '../base/refusal.js';
import type { Queues } from '../queues/queues.js';
import type { Job } from '../timers/timers.js';
import type { DeadLetter } from './dead-letters.js';
import type { Deliveries } from './deliveries.js';
import { startEffects } from './effects.js';
import type { ExactState } from './exact-state.js';
import type { Health } from './health.js';
import type { Outputs } from './outputs.js';
import type { Decision, Notes, Plan } from './plan.js';
import type { Failure, Outcome, Reaction } from './reaction.js';
import {
  itemOfRun,
  queueOfRuns,
  type ReactionRun,
  type StoredRun,
  triggerOf,
  turnOf,
} from './reaction-run.js';
import type { Reads } from './reads.js';
import type { StoresAndPorts } from './stores-and-ports.js';
import { briefValues, type Step, ticketOf } from './traces.js';

interface Parts {
  health: Health;
  outputs: Outputs;
  state: ExactState;
  queues: Queues;
  deliveries: Deliveries;
  later: Job<StoredRun>;
}

type Result = Omit<Step, 'reaction' | 'at'>;

/** The step of a reaction whose filter turns an event away, if it does. */
export function filteredStep(
  { filter, ref }: Reaction,
  subject: unknown,
  now: number,
): Step | undefined {
  if (!filter || filter.test(subject, now)) {
    return undefined;
  }
  return {
    reaction: ref,
    at: now,
    outcome: 'filtered',
    filter: filter.text,
    values: briefValues(filter.explain(subject)),
  };
}

function notesOf({ logs, asked }: Outcome, reads: Reads | undefined): Notes {
  return {
    logs: logs?.length ? logs : undefined,
    asked: asked?.length ? asked : undefined,
    state: reads?.shownState(),
  };
}

/**
 * Runs one reaction and performs its effects. It rejects only when the store does, and can then be
 * run again.
 */
export class Runner {
  /** Each reaction's latest check of its outputs, while that waits for the store. */
  private readonly planning = new WeakMap<Reaction, Promise<unknown>>();

  constructor(
    private readonly base: StoresAndPorts,
    private readonly parts: Parts,
  ) {}

  /**
   * The outcome `queued` says that the run is in its reaction's queue: it was put there, or was
   * left there.
   */
  async run(run: ReactionRun): Promise<Step> {
    const { reaction, event } = run;
    const { queues, state } = this.parts;
    // New events pass a disabled reaction by. Work that it had begun waits for it.
    if (reaction.disabledBy === 'user') {
      const begun = run.deferred || run.cancelled;
      return begun ? this.enqueue(run) : this.stepOf(run, { outcome: 'disabled' });
    }
    const queue = queueOfRuns(reaction, event);
    const backedUp = run.urgent && queues.isBackedUp(queue);
    if (backedUp && (await backedUp)) {
      return this.enqueue(run);
    }

    const decision = await (reaction.mayRead
      ? state.run(run, (reads) => this.decide(run, reads))
      : this.decide(run));
    if (!decision) {
      return this.enqueue(run);
    }

    const result = await this.carryOut(run, decision);
    const ended = result.outcome !== 'retrying' && !('failure' in decision);
    if (ended && (run.cancelled || queues.inTrouble(queue))) {
      await queues.answered(queue);
    }
    return Object.assign(this.stepOf(run, result), decision.notes);
  }

  private stepOf({ reaction, attempt }: ReactionRun, result: Result): Step {
    const at = this.base.clock.now();
    return { reaction: reaction.ref, at, attempt: attempt > 1 ? attempt : undefined, ...result };
  }

  /** Runs the reaction and checks what it returns. It stores nothing, so it can be repeated. */
  private async decide(run: ReactionRun, reads?: Reads): Promise<Decision | undefined> {
    const { reaction } = run;
    const disabled = (): boolean =>
      reaction.disabledBy === 'system' || this.parts.health.halted(reaction);
    const halted = (): boolean => disabled() || (run.cancelled?.() ?? false);
    const trigger = triggerOf(run, this.base.clock.now(), halted);
    trigger.reads = reads;

    let outcome: Outcome | undefined;
    try {
      outcome = halted() ? undefined : await reaction.react(trigger);
    } catch (error) {
      return { failure: { kind: 'passing', message: messageOf(error) } };
    }
    if (!outcome) {
      const message = `the ${reaction.ref.kind} was disabled after it failed`;
      return disabled() ? { buried: 'disabled', message } : undefined;
    }

    const notes = notesOf(outcome, reads);
    // A run that fails changes no state.
    const failedNotes = (): Notes => ({
      ...notes,
      state: notes.state && { before: notes.state.before },
    });
    if ('failure' in outcome) {
      // A success that came first must end the streak before this failure is counted.
      const planning = this.planning.get(reaction);
      if (planning) {
        await planning.catch(() => {});
      }
      return { failure: outcome.failure, notes: failedNotes() };
    }
    if (outcome.filtered) {
      const { filter, values } = outcome.filtered;
      return { filtered: { filter, values: briefValues(values) }, notes };
    }

    const { effects } = outcome;
    const events = effects.filter((effect) => effect.type === 'event');
    const planned = events.length > 0 ? this.parts.outputs.plan(run, events) : [];
    const outputs = planned instanceof Promise ? await this.noted(reaction, planned) : planned;
    if ('critical' in outputs) {
      return { failure: { kind: 'critical', message: outputs.critical }, notes: failedNotes() };
    }
    if ('loop' in outputs) {
      return { buried: 'loop', message: outputs.loop, notes: failedNotes() };
    }
    const others: Plan['others'] = [];
    for (const [index, effect] of effects.entries()) {
      if (effect.type !== 'event') {
        others.push([index, effect]);
      }
    }
    return { outputs, others, single: effects.length === 1, notes };
  }

  private noted<T>(reaction: Reaction, planning: Promise<T>): Promise<T> {
    const forget = (): void => {
      if (this.planning.get(reaction) === planning) {
        this.planning.delete(reaction);
      }
    };
    this.planning.set(reaction, planning);
    planning.then(forget, forget);
    return planning;
  }

  private carryOut(run: ReactionRun, decision: Decision): Soon<Result> {
    if ('failure' in decision) {
      return this.fail(run, decision.failure);
    }
    if ('buried' in decision) {
      return this.bury(run, decision.buried, decision.message);
    }
    if ('filtered' in decision) {
      return { outcome: 'filtered', ...decision.filtered };
    }

    const recorded = this.parts.health.record(run.reaction, run.event);
    const performed = this.perform(run, decision);
    return recorded ? allFinished<unknown>([recorded, performed]).then(() => performed) : performed;
  }

  private async perform(run: ReactionRun, plan: Plan): Promise<Result> {
    const result: Result = { outcome: 'ran' };
    if (plan.outputs.length > 0) {
      result.produced = plan.produced ?? (await this.parts.outputs.store(plan.outputs));
    }
    if (plan.others.length > 0) {
      Object.assign(result, await startEffects(this.parts, run, plan));
    }
    return result;
  }

  private async fail(run: ReactionRun, failure: Failure): Promise<Result> {
    const { health, queues } = this.parts;
    const { reaction, event } = run;
    const queue = queueOfRuns(reaction, event);
    if (failure.kind === 'passing') {
      // It keeps its stamp, so that two retries of one turn make the same events.
      const retryAt = await queues.retry(queue, itemOfRun({ ...run, deferred: true }), failure);
      if (retryAt !== undefined) {
        return { outcome: 'retrying', error: failure.message, retryAt };
      }
    } else {
      if (failure.kind !== 'input') {
        await health.record(reaction, event, failure);
      }
      await queues.answered(queue, { error: failure.message });
    }
    return this.bury(run, 'error', failure.message);
  }

  private async bury(
    run: ReactionRun,
    reason: DeadLetter['reason'],
    message: string,
  ): Promise<Result> {
    const details = { reason, message, reaction: run.reaction.ref, turn: turnOf(run) };
    const deadLetter = await this.base.deadLetters.add(run.event, run.name, details);
    return { outcome: reason === 'disabled' ? 'disabled' : 'failed', error: message, deadLetter };
  }

  private async enqueue(run: ReactionRun): Promise<Step> {
    // One that can be cancelled came from the queue, and is still in it.
    if (!run.cancelled) {
      await this.parts.queues.add(queueOfRuns(run.reaction, run.event), run.stamp, itemOfRun(run));
    }
    return this.stepOf(run, { outcome: 'queued', queued: ticketOf(run.name, run) });
  }
}
