import type { ReactionStates } from '../../engine/reaction-states.js';
import { freeze, thaw } from '../../lang/gravio/frozen.js';
import type { Branch, Token } from './token.js';

/** Payloads by index; an empty list for one that was dropped on the way. */
type Arrivals = Record<number, unknown[]>;

/** What has reached one Join during this run. */
export interface Gathering {
  branch: Branch;
  token: Token;
  arrivals: Arrivals;
}

/** Gathers the payloads that Join steps wait for, during the run that has the id `runId`. */
export class Joins {
  private readonly open = new Map<string, Gathering>();

  constructor(
    private readonly states: ReactionStates,
    private readonly runId: string,
  ) {}

  /** Tells the Join that waits for this token, if one does, what became of it. */
  arrive(token: Token, payloads: unknown[]): void {
    const branch = token.branches.at(-1);
    if (!branch) {
      return;
    }

    const arrivals = this.open.get(branch.id)?.arrivals ?? {};
    arrivals[branch.index] = payloads;
    this.open.set(branch.id, {
      branch,
      arrivals,
      token: { ...token, branches: token.branches.slice(0, -1) },
    });
  }

  /** The innermost goes first: what it gathers may be the last that an outer one waits for. */
  takeInnermost(): Gathering | undefined {
    const [inner] = [...this.open.values()].sort(
      (a, b) => b.token.branches.length - a.token.branches.length,
    );
    if (inner) {
      this.open.delete(inner.branch.id);
    }
    return inner;
  }

  /** The token that goes on from the Join, or nothing while a payload is still on its way. */
  async complete({ branch, token, arrivals }: Gathering): Promise<Token | undefined> {
    const isWhole = Object.keys(arrivals).length >= branch.size;
    const all = isWhole ? arrivals : await this.withOtherRuns(branch, arrivals);
    if (!all) {
      return undefined;
    }

    const variables = { ...token.variables, cv: { Payload: Object.values(all).flat(1) } };
    return { ...token, stack: branch.stack, share: branch.share, variables, carried: undefined };
  }

  /** Payloads that waited on the way arrive in separate runs, and are kept until the last. */
  private async withOtherRuns(
    { id, size }: Branch,
    arrivals: Arrivals,
  ): Promise<Arrivals | undefined> {
    const key = `join ${id}`;
    const isLast = await this.states.step<object, boolean>(key, this.runId, (held = {}) => {
      const merged = { ...(freeze(arrivals) as object), ...held };
      const complete = Object.keys(merged).length === size && Object.keys(held).length < size;
      return [merged, complete];
    });
    return isLast ? (thaw(await this.states.read(key)) as Arrivals) : undefined;
  }
}
