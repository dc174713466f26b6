/** The roles that the functions run under on AWS. */
export const ROLES = ['ingest', 'upstream', 'edge', 'reactions', 'deploy', 'api'] as const;
export type FunctionRole = (typeof ROLES)[number];

/** The roles that take devices' messages. */
export const RECEIVERS: readonly FunctionRole[] = ['ingest', 'upstream', 'api'];

/** What can be done to a row. `add` is for counters. */
export type Verb = 'get' | 'query' | 'put' | 'add' | 'delete';

/** One hex digit picks among these, so that a busy kind of row is not one hot partition. */
export const SHARDS: readonly string[] = [...'0123456789abcdef'];

/** All that the product knows about one kind of stored row, apart from what its data means. */
export interface RowKind {
  /** The form of its keys. What stands before the first `<` is what tells its rows from others. */
  partition: string;
  sort: string;
  holds: string;
  /**
   * Without it, a row stays until it is deleted. `from` is for one that does not count from its
   * write.
   */
  life?: { ms: number; from?: string } | { setBy: string };
  /** IAM sees only the partition key, so kinds that share a partition share their grants. */
  access: Partial<Record<Verb, readonly FunctionRole[]>>;
  /**
   * An export copies a row, or omits one that belongs to its host. A `counter` is imported by
   * adding. `work` starts to run once it is there, so it is imported last, and without its lease.
   */
  export: 'copy' | 'omit' | 'counter' | 'work';
  /** A backtest starts with none, with a copy of today's, or with those before its clock. */
  backtest: 'empty' | 'copy' | 'past';
}

export function fixedPart(form: string): string {
  return form.split('<')[0] as string;
}

/** Joins a kind to the functions that make its keys, which are handed its partitions' prefix. */
export function rowKind<const Kind extends RowKind, Keys extends object>(
  kind: Kind,
  keys?: (prefix: string) => Keys,
): Kind & Keys {
  return { ...kind, ...(keys?.(fixedPart(kind.partition)) as Keys) };
}
