import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { expect, test } from 'vitest';
import { GLOBAL } from '../../shared/access/companies.js';
import { ExistingTable } from '../../shared/adapters/aws/existing-table.js';
import { awaitingGrants } from '../../shared/adapters/aws/new-grants.js';
import { resumeWaiting } from '../../shared/backup/resumption.js';
import { AwsCalls } from '../../shared/engine/aws-calls.js';
import { Egress } from '../../shared/engine/egress.js';
import { AWS_ORIGIN } from '../../shared/ports/aws-services.js';
import { decodeEvent, encodeEvent } from '../../shared/streams/event.js';

test.each([
  ['AccessDenied', 0],
  ['NoSuchKey', 60_000],
])('%s, with %i ms of patience left, is not tried again', async (name, patienceMs) => {
  let attempts = 0;
  const failure = Object.assign(new Error('staged'), { name });
  const work = () => {
    attempts++;
    return Promise.reject(failure);
  };
  await expect(awaitingGrants(work, patienceMs)).rejects.toBe(failure);
  expect(attempts).toBe(1);
});

test("all of an existing table's faults are named, and its risks apart", async () => {
  const inspect = (Table: object) => {
    const client = { send: async () => ({ Table }) } as unknown as DynamoDBClient;
    return new ExistingTable(client, 'other').inspect('the first stream');
  };
  const StreamSpecification = { StreamEnabled: true, StreamViewType: 'KEYS_ONLY' };

  expect(await inspect({ TableStatus: 'CREATING', StreamSpecification })).toEqual({
    faults: [
      'its keys must be the strings pk and sk',
      'it is still being restored',
      'it needs a stream of NEW_IMAGE',
      'it needs time to live, on the attribute purgeAt',
    ],
    risks: ['Point-in-time recovery is off.', 'Deletion protection is off.'],
  });

  StreamSpecification.StreamViewType = 'NEW_AND_OLD_IMAGES';
  const { faults } = await inspect({ StreamSpecification, LatestStreamArn: 'a second one' });
  expect(faults).toContain('its stream is now a second one');
});

test.each([
  [60_000, ['a minute', 'five hours'], []],
  [-1, [], [expect.stringContaining('too large')]],
])(
  'with %i ms to search a table, the newest events are resumed first',
  async (ms, wanted, gaps) => {
    const stoppedAt = Date.UTC(2028, 0, 1);
    const minutesOld = { 'two days': 2880, 'five hours': 300, 'a minute': 1 };
    const resumed: string[] = [];
    const core = {
      clock: { now: () => stoppedAt + 3_600_000 },
      store: { get: async () => ({ data: String(stoppedAt) }) },
      settings: { get: async () => ({ engine: { traceDays: 7 } }) },
      traces: { has: async () => false },
      engine: {
        processLater: async (encoded: string) => void resumed.push(decodeEvent(encoded).id),
      },
    };
    async function* fed(from: number, to: number) {
      for (const [id, minutes] of Object.entries(minutesOld)) {
        const at = stoppedAt - minutes * 60_000;
        yield at >= from && at < to ? [encodeEvent({ id, position: id, elems: '{}' })] : [];
      }
    }

    const result = await resumeWaiting(core, (from, to) => [fed(from, to)], ms);
    expect([resumed, result]).toEqual([wanted, { count: wanted.length, gaps }]);
  },
);

test("the host's own calls may reach a VPC endpoint, and a company's need egress.allow", async () => {
  const allowed: string[][] = [];
  const network = {
    awsCredentials: () => ({ accessKeyId: 'test', secretAccessKey: 'test' }),
    awsEndpoint: () => undefined,
    request: async (_request, allow) => {
      allowed.push(allow);
      return { status: 200, headers: {}, body: Buffer.from('{}') };
    },
  };
  const settings = { known: () => undefined, get: async () => ({ company: 'acme' }) };
  const ports = { network, clock: { now: () => 0 } };
  const calls = new AwsCalls(ports, settings, new Egress(network, settings), undefined);

  const call = { region: 'eu-west-1', name: 'api', event: '{}' };
  await calls.invoke(call, GLOBAL);
  await calls.invoke(call, 'acme');
  expect(allowed).toEqual([['lambda.eu-west-1.amazonaws.com'], []]);
});

test("China's addresses are known as AWS's own", () => {
  expect('https://a1b2.ats.iot.cn-north-1.amazonaws.com.cn').toMatch(AWS_ORIGIN);
  expect('https://a1b2.execute-api.cn-north-1.amazonaws.com.cn').toMatch(AWS_ORIGIN);
});
