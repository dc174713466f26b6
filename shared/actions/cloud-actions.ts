import { Automations, type Behaviour } from '../engine/automations.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { compileFilter } from '../lang/filter/index.js';
import { timeOf } from '../store/position.js';
import type { Draft, StreamEvent } from '../streams/event.js';
import type { Action } from './action.js';
import { mayRead } from './library.js';
import { outcomeOf } from './result.js';
import type { Scripts } from './scripts.js';
import { lazyScript } from './scripts.js';

/** Octave's Cloud Actions, as reactions. */
export class CloudActions extends Automations<Action> {
  constructor(
    base: StoresAndPorts,
    private readonly scripts: Scripts,
  ) {
    super('action', base, { versionOf: (action) => action.version });
  }

  protected sourcesOf(action: Action): string[] {
    return [action.source];
  }

  protected behaviourOf({ js, filter, destination = '' }: Action): Behaviour {
    const script = js ? lazyScript(js) : undefined;
    return {
      filter: filter ? compileFilter(filter) : undefined,
      mayRead: mayRead(js),
      react: (trigger) => {
        const { event } = trigger;
        if (!script) {
          return Promise.resolve({
            effects: [{ type: 'event', path: destination, draft: copyOf(event) }],
          });
        }
        const input = this.scripts.inputFor(script(), event);
        return this.scripts.react(script(), input, trigger, outcomeOf);
      },
    };
  }
}

function copyOf(event: StreamEvent): Draft {
  const { elems, metadata, hash, location, tags, generatedDate = timeOf(event.position) } = event;
  return { elems, metadata, hash, location, tags, generatedDate };
}
