import { DAY_MS } from '../../base/durations.js';
import { sha256 } from '../../base/ids.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { rowKind } from '../row-kind.js';

/* Harvest Files. An export holds none of it, because the bytes are not in the store. */

const OF_FILES = { partition: 'files#<company>', export: 'omit', backtest: 'empty' } as const;
const UPLOADERS = ['ingest', 'api'] as const;
const REMOVERS = ['reactions', 'api'] as const;

export const FILE_ENTRIES = rowKind(
  {
    ...OF_FILES,
    sort: '/<path>',
    holds: "A file's size, type and owner, and which blob has its bytes",
    access: { get: ['ingest', ...REMOVERS], query: ['api'], put: UPLOADERS, delete: REMOVERS },
  },
  (prefix) => ({
    key: (company: string, path: string): Key => ({ pk: prefix + company, sk: path }),
    between: (company: string, from: string, to: string): Range => ({
      pk: prefix + company,
      from,
      to,
    }),
  }),
);

export const FILE_BLOBS = rowKind(
  {
    ...OF_FILES,
    sort: 'blob#<time><random>',
    holds: "That a blob counts towards its owner's space",
    access: {
      get: ['ingest', ...REMOVERS],
      query: ['reactions'],
      put: UPLOADERS,
      delete: REMOVERS,
    },
  },
  (prefix) => ({
    key: (company: string, blob: string): Key => ({ pk: prefix + company, sk: `blob#${blob}` }),
    oldestFirst: (company: string): Range => prefixed(prefix + company, 'blob#'),
  }),
);

export const FILE_SPACE = rowKind(
  {
    ...OF_FILES,
    sort: 'space#<account>',
    holds: 'The bytes held by one device, by all devices, or by operators',
    access: { get: UPLOADERS, query: ['reactions'], add: ['ingest', ...REMOVERS] },
  },
  (prefix) => ({
    key: (company: string, account: string): Key => ({
      pk: prefix + company,
      sk: `space#${account}`,
    }),
    all: (company: string): Range => prefixed(prefix + company, 'space#'),
    accountOf: ({ sk }: Key): string => sk.slice('space#'.length),
  }),
);

export const FILE_DOWNLOADS = rowKind(
  {
    ...OF_FILES,
    sort: 'reading#<hash of device and path>',
    holds: 'Which version of a file a device began to download',
    life: { ms: 30 * DAY_MS },
    access: { get: UPLOADERS, put: UPLOADERS },
  },
  (prefix) => ({
    key: (company: string, owner: string, path: string): Key => ({
      pk: prefix + company,
      sk: `reading#${sha256(`${owner}\n${path}`)}`,
    }),
  }),
);

export const FILE_TICKETS = rowKind(
  {
    ...OF_FILES,
    sort: 'ticket#<hash of token>',
    holds: "What a link gives, or what an operator's upload to S3 will be",
    life: { setBy: 'its purpose' },
    access: { get: ['api'], put: ['api'], delete: ['api'] },
  },
  (prefix) => ({
    key: (company: string, token: string): Key => ({
      pk: prefix + company,
      sk: `ticket#${sha256(token)}`,
    }),
  }),
);
