import { UNDO_MS } from '../../base/durations.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { rowKind } from '../row-kind.js';

/* What makes applying a folder safe to undo. */

const APPLIERS = ['deploy', 'api'] as const;

const FOLDER = {
  partition: 'folder#<kind>#<company>',
  access: { get: ['reactions', ...APPLIERS], query: APPLIERS, put: APPLIERS, delete: APPLIERS },
  export: 'copy',
  backtest: 'copy',
} as const;

interface ObjectRows {
  key(kind: string, company: string, name: string): Key;
  /** The rows whose name starts with `start`. */
  allOf(kind: string, company: string, start?: string): Range;
}

function named(mark: string): (prefix: string) => ObjectRows {
  return (prefix) => ({
    key: (kind, company, name) => ({ pk: `${prefix}${kind}#${company}`, sk: mark + name }),
    allOf: (kind, company, start = '') => prefixed(`${prefix}${kind}#${company}`, mark + start),
  });
}

export const REMOVED_OBJECTS = rowKind(
  {
    ...FOLDER,
    sort: 'removed#<id>',
    holds: 'An object whose file is gone, encrypted if its kind is',
    life: { ms: UNDO_MS },
  },
  named('removed#'),
);

export const REMOVED_VERSIONS = rowKind(
  {
    ...FOLDER,
    sort: 'version#<id>#<creation>#<version>',
    holds: 'A version of such an object',
    life: { ms: UNDO_MS },
  },
  named('version#'),
);

export const DELETIONS = rowKind(
  {
    ...FOLDER,
    sort: 'deleted#<name>',
    holds: "That the API deleted one of the folder's objects. The company is always `*`.",
    life: { ms: UNDO_MS, from: 'when its file goes' },
  },
  named('deleted#'),
);

export const REVOKED_KEYS = rowKind(
  {
    partition: 'old-key#<hash>',
    sort: 'key',
    holds: "When a device's key was replaced, or deleted with its device",
    access: { get: APPLIERS, query: ['api'], put: APPLIERS, delete: ['api'] },
    export: 'copy',
    backtest: 'copy',
  },
  (prefix) => ({ key: (hash: string): Key => ({ pk: prefix + hash, sk: 'key' }) }),
);

export const APPLY_PROGRESS = rowKind(
  {
    partition: 'meta',
    sort: 'folder',
    holds: 'The companies in which the folder has objects, and whether applying it was cut off',
    access: { get: APPLIERS, put: APPLIERS },
    export: 'copy',
    backtest: 'copy',
  },
  (pk) => ({ key: { pk, sk: 'folder' } }),
);

export const APPLY_LEASE = rowKind(
  {
    partition: 'applying',
    sort: 'lease',
    holds: 'Which process is applying a folder, and until when',
    access: { get: APPLIERS, put: APPLIERS, delete: APPLIERS },
    export: 'omit',
    backtest: 'empty',
  },
  (pk) => ({ key: { pk, sk: 'lease' } }),
);
