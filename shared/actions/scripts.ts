import { randomHex } from '../base/ids.js';
import { Refusal } from '../base/refusal.js';
import type { Outcome, Trigger } from '../engine/reaction.js';
import { Reads } from '../engine/reads.js';
import type { Clock } from '../ports/index.js';
import type { Script } from '../sandbox/protocol.js';
import { type RunResult, type Sandbox, STOPPING } from '../sandbox/sandbox.js';
import { parseScript } from '../sandbox/script.js';
import { eventFieldsJson, type StreamEvent } from '../streams/event.js';
import { companyOf } from '../streams/paths.js';
import type { JsonText } from '../wire/json-text.js';
import type { CallContext, Library } from './library.js';
import { OCTAVE_API } from './library.js';

/** Most scripts of a company never run in a given process. */
export function lazyScript(source: string): () => Script {
  let script: Script | undefined;
  return () => {
    script ??= parseScript(source, { api: OCTAVE_API });
    return script;
  };
}

export interface Simulated {
  /** What the script returned, as JSON. */
  output?: JsonText;
  /** `Tidegate.state` afterwards, if the script used it. */
  state?: unknown;
  log: unknown[];
  errors: string[];
}

/** Runs cloud scripts in the sandbox, with the library answering their calls. */
export class Scripts {
  constructor(
    private readonly sandbox: Sandbox,
    private readonly library: Library,
    private readonly clock: Clock,
  ) {}

  /** The event, as the script's argument. */
  inputFor({ fields }: Script, event: StreamEvent): JsonText {
    // Where time stands, random numbers follow from the input, and two versions must draw alike.
    return eventFieldsJson(event, this.clock.still ? undefined : fields);
  }

  /** `read` makes the outcome of what the script returned. */
  async react(
    script: Script,
    input: string,
    trigger: Trigger,
    read: (output: JsonText, logs: string[]) => Outcome,
  ): Promise<Outcome | undefined> {
    const { event, id, halted, urgent, reads } = trigger;
    const context: CallContext | undefined =
      script.setup.length > 0
        ? { company: companyOf(event.path), event, id, reads, asked: [] }
        : undefined;
    const result = await this.sandbox.run(script, input, {
      cancelled: halted,
      urgent,
      host: context && this.library.host(context),
    });
    if ('cancelled' in result || 'slow' in result) {
      return undefined;
    }
    if ('unavailable' in result) {
      // A stop is no failure. The run waits in its place, whereas a retry would lose its order.
      if (result.unavailable === STOPPING) {
        return undefined;
      }
      return { failure: { kind: 'passing', message: result.unavailable } };
    }
    const asked = context?.asked;
    // A script that caught our own fault has gone on without its answer, so its result does not
    // count either.
    if (context?.fault) {
      return { failure: { kind: 'passing', message: context.fault }, logs: result.logs, asked };
    }
    if ('output' in result) {
      return asked
        ? { ...read(result.output, result.logs), asked }
        : read(result.output, result.logs);
    }
    const passing = context?.unreachable && result.error.includes(context.unreachable);
    return {
      failure: { kind: passing ? 'passing' : 'error', message: result.error },
      logs: result.logs,
      asked,
    };
  }

  /** Runs a script with its line log. It changes nothing that is stored. */
  async simulate(
    source: string,
    input: string,
    context: Pick<CallContext, 'company' | 'path' | 'mocks'>,
    state: object = {},
  ): Promise<Simulated> {
    const script = parseScript(source, { api: OCTAVE_API, lineLog: true });
    const reads = new Reads(async () => ({ data: JSON.stringify(state) }));
    const host = this.library.host({ ...context, reads, id: randomHex(16), asked: [], dry: true });
    const result = simulated(await this.sandbox.run(script, input, { host }));
    return reads.state ? { ...result, state: JSON.parse(reads.state.after) } : result;
  }
}

export function simulated(result: RunResult): Simulated {
  if (!('logs' in result)) {
    throw new Refusal(503, 'unavailable' in result ? result.unavailable : 'the script did not run');
  }
  const log = (result.lines ?? []).map((line) => JSON.parse(line));
  return 'output' in result
    ? { output: result.output, log, errors: [] }
    : { log, errors: [result.error] };
}
