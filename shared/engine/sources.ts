import { allFinished, type Soon } from '../base/pace.js';
import type { ConfigCache } from '../config/cache.js';
import type { StreamEvent } from '../streams/event.js';
import type { Reaction, ReactionRef, ReactionSource } from './reaction.js';

/** Finds reactions, whatever their kind. */
export class Sources {
  private readonly byEvent: ReactionSource[];

  constructor(
    readonly all: ReactionSource[],
    private readonly cache: ConfigCache,
  ) {
    this.byEvent = all.filter((source) => !source.byPathAlone);
  }

  ofKind(kind: string): ReactionSource | undefined {
    return this.all.find((source) => source.kind === kind);
  }

  /** The reaction as it is now. */
  async find(
    company: string,
    { kind, id }: Pick<ReactionRef, 'kind' | 'id'>,
  ): Promise<Reaction | undefined> {
    return this.ofKind(kind)?.find(company, id);
  }

  /** Those on the path, and those that depend on the event. */
  listeningTo(path: string, event?: StreamEvent): Soon<Reaction[]> {
    const onPath = this.onPath(path);
    let answers: Soon<Reaction[]>[] | undefined;
    for (const source of this.byEvent) {
      const answer = source.listeningTo(path, event);
      if (answer instanceof Promise || answer.length > 0) {
        answers = [...(answers ?? [onPath]), answer];
      }
    }

    if (!answers) {
      return onPath;
    }
    if (answers.some((answer) => answer instanceof Promise)) {
      return allFinished(answers.map(async (answer) => answer)).then((all) => all.flat());
    }
    return (answers as Reaction[][]).flat();
  }

  /** What `listeningTo` gives without an event, if that needs no wait. */
  knownOn(path: string): Reaction[] | undefined {
    const reactions = this.listeningTo(path);
    if (reactions instanceof Promise) {
      // Whoever asks again gets the failure.
      reactions.catch(() => {});
      return undefined;
    }
    return reactions;
  }

  /** Those that follow from the path alone. The answer is kept until the configuration changes. */
  private onPath(path: string): Soon<Reaction[]> {
    const find = async (): Promise<Reaction[]> => {
      const sources = this.all.filter((source) => source.byPathAlone);
      return (await allFinished(sources.map(async (source) => source.listeningTo(path)))).flat();
    };
    return (
      this.cache.concluded<Reaction[]>('reactions', path) ??
      this.cache.conclude('reactions', path, find)
    );
  }
}
