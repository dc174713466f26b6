import { DAY_MS } from '../../base/durations.js';
import { sha256 } from '../../base/ids.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { RECEIVERS, ROLES, type RowKind, rowKind } from '../row-kind.js';

/* What users configure. */

export const OBJECTS = rowKind(
  {
    partition: 'config#<kind>#<company>',
    sort: '<id>',
    holds:
      'A configured object. Groups, credentials, handlers, connectors, tasks, flows, alarms, ' +
      'signing keys and the fingerprints of referenced secrets are encrypted.',
    access: {
      get: ROLES,
      query: ['reactions', 'deploy', 'api'],
      put: ['deploy', 'api'],
      delete: ['deploy', 'api'],
    },
    export: 'copy',
    backtest: 'copy',
  },
  (prefix) => ({
    partitionOf: (kind: string, company: string): string => `${prefix}${kind}#${company}`,
  }),
);

/** A kind of object that more roles may touch than may touch the rest. */
function objectsOf(kind: string, holds: string, access: RowKind['access']): RowKind {
  return { ...OBJECTS, partition: OBJECTS.partitionOf(kind, '<company>'), holds, access };
}

export const DEVICES = objectsOf('device', 'A device; a message can change its status', {
  put: ROLES,
});
export const STREAMS = objectsOf('stream', 'A stream; some are made on first use', { put: ROLES });
export const GROUPS = objectsOf('group', 'A group', { query: ROLES });
export const HANDLERS = objectsOf('handler', 'An event handler', { query: ROLES });
export const SIGNING_KEYS = objectsOf('keys', 'Signing keys, made on first use', {
  put: [...RECEIVERS, 'reactions'],
});
export const TWINS = objectsOf('twin', "A twin's desired side", {
  put: ['edge', 'reactions'],
  delete: ['upstream', 'reactions'],
});
export const ACTIONS = objectsOf('action', 'A Cloud Action; the engine may disable it', {
  put: ['reactions'],
});
export const CONNECTORS = objectsOf('connector', 'A connector, likewise', { put: ['reactions'] });
export const TASKS = objectsOf('task', 'A task, likewise', { put: ['reactions'] });

export const WATCHERS: RowKind = {
  ...objectsOf('watcher', 'An open WebSocket', { delete: ['reactions'] }),
  export: 'omit',
  backtest: 'empty',
};

export const VERSIONS = rowKind(
  {
    partition: 'versions#<kind>#<company>',
    sort: '<id>#<version>',
    holds: 'An earlier version of an object',
    life: { setBy: '`keep.versions`' },
    access: {
      get: ['edge', 'reactions', 'deploy', 'api'],
      query: ['deploy', 'api'],
      put: ['reactions', 'deploy', 'api'],
      delete: ['deploy', 'api'],
    },
    export: 'copy',
    backtest: 'copy',
  },
  (prefix) => ({
    key: (kind: string, company: string, id: string, version: number): Key => ({
      pk: `${prefix}${kind}#${company}`,
      sk: `${id}#${String(version).padStart(10, '0')}`,
    }),
    allOf: (kind: string, company: string, id: string): Range =>
      prefixed(`${prefix}${kind}#${company}`, `${id}#`),
    numberOf: ({ sk }: Key): number => Number(sk.slice(sk.lastIndexOf('#') + 1)),
  }),
);

export const ALIASES = rowKind(
  {
    partition: 'alias#<hash>',
    sort: '<kind>#<field>',
    holds: 'Who has a key, token, IMSI, SIM ID, address, webhook or former id',
    life: { setBy: 'while its holder has it' },
    access: {
      get: ROLES,
      query: ['api'],
      put: ['upstream', 'deploy', 'api'],
      delete: ['upstream', 'deploy', 'api'],
    },
    export: 'copy',
    backtest: 'copy',
  },
  (prefix) => ({
    key: (kind: string, field: string, alias: string): Key => ({
      pk: prefix + sha256(alias).slice(0, 32),
      sk: `${kind}#${field}`,
    }),
    kindIn: ({ sk }: Key): string => sk.slice(0, sk.indexOf('#')),
  }),
);

export const OPERATIONS = rowKind(
  {
    partition: 'operation#<company>',
    sort: '<id>',
    holds: 'An operation on many devices',
    life: { ms: 30 * DAY_MS },
    access: { get: ['api'], query: ['api'], put: ['api'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (company: string, id: string): Key => ({ pk: prefix + company, sk: id }),
    allOf: (company: string): Range => ({ pk: prefix + company }),
  }),
);
