import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { NodeNetwork } from '../../shared/adapters/net/network.js';
import { mayConnect } from '../../shared/base/addresses.js';
import { LIMITS } from '../../shared/base/limits.js';
import { destination } from '../support/peers.js';

// The guard is tested as a pure function: none of these addresses is contacted.
test.each([
  '127.0.0.1',
  '127.9.9.9',
  '0.0.0.0',
  '10.1.2.3',
  '172.16.0.1',
  '192.168.1.1',
  '169.254.169.254',
  '100.64.0.1',
  '224.0.0.1',
  '255.255.255.255',
  '::1',
  '::',
  'fe80::1',
  'fd00:ec2::254',
  '::ffff:127.0.0.1',
  '::ffff:a9fe:a9fe',
  '::7f00:1',
  '64:ff9b::a00:1',
  '2002:a00:1::1',
  'not-an-address',
])('%s is refused', (address) => expect(mayConnect('a.example', address, 80, [])).toBe(false));

test.each(['93.184.216.34', '172.32.0.1', '2606:4700::1111'])('%s is public', (address) =>
  expect(mayConnect('a.example', address, 80, [])).toBe(true),
);

test.each([
  ['plant.lan', true],
  ['PLANT.lan:8080', true],
  ['plant.lan:80', false],
  ['*.lan', true],
  ['*.plant.lan', false],
  ['lan', false],
  ['10.0.0.5', true],
  ['10.0.0.50', false],
  ['10.0.0.0/24', true],
  ['10.0.1.0/24', false],
  ['fd00::/8', false],
])('the entry %s lets plant.lan:8080 at 10.0.0.5 through: %s', (entry, allowed) =>
  expect(mayConnect('plant.lan', '10.0.0.5', 8080, [entry])).toBe(allowed),
);

const network = new NodeNetwork({});
const get = (url: string, allow: string[], more = {}) =>
  network.request({ method: 'GET', url, headers: {}, ...more }, allow);

test('a name is judged by the address that it resolves to, and a kept connection does not outlive its permission', async () => {
  const server = await destination();
  for (const host of ['localhost', '127.0.0.1', '2130706433', '0x7f.1']) {
    expect((await get(`http://${host}:${server.port}`, ['127.0.0.1'])).status).toBe(200);
    await expect(get(`http://${host}:${server.port}`, [])).rejects.toMatchObject({
      kind: 'refused',
    });
  }
  expect(server.requests).toHaveLength(4);
});

test('each redirect is checked, and takes no header to another origin', async () => {
  const inner = await destination();
  const outer = await destination((response) =>
    response.writeHead(307, { location: inner.url }).end(),
  );
  const request = {
    method: 'POST',
    redirects: 2,
    headers: { 'x-api-key': 'k', 'content-type': 'text/plain' },
    body: Buffer.from('b'),
  };
  await expect(get(outer.url, [`127.0.0.1:${outer.port}`], request)).rejects.toMatchObject({
    kind: 'refused',
  });
  expect(inner.requests).toEqual([]);
  await get(outer.url, ['127.0.0.1'], request);
  expect([inner.requests[0].body, inner.requests[0].headers['x-api-key']]).toEqual([
    'b',
    undefined,
  ]);
  expect((await get(outer.url, ['127.0.0.1'])).status).toBe(307);
});

test('only HTTP is spoken, and a malformed header is not quoted', async () => {
  const server = await destination();
  await expect(get('file:///etc/hostname', [])).rejects.toThrow('not an http or https URL');
  await expect(get(server.url, ['127.0.0.1'], { headers: { 'x-key': 'hush\n' } })).rejects.toThrow(
    /^the request to \S+ is malformed \(\w+\)$/,
  );
});

test('as many connections are kept as calls were made at once', async () => {
  const CALLS = 100;
  const sockets = new Set();
  const waiting = [];
  const server = await destination((response) => {
    sockets.add(response.socket);
    if (waiting.push(response) === CALLS) {
      for (const one of waiting.splice(0)) {
        one.end();
      }
    }
  });

  // A pause of the machine must not end the idle connections.
  const idleEnd = vi.spyOn(Socket.prototype, 'setTimeout').mockReturnThis();
  onTestFinished(() => idleEnd.mockRestore());
  for (let round = 0; round < 2; round++) {
    await Promise.all(Array.from({ length: CALLS }, () => get(server.url, ['127.0.0.1'])));
    await nextTurn();
  }
  expect(sockets.size).toBe(CALLS);
});

test.each([
  ['never answers', () => {}],
  ['stops within its reply', (response) => response.write('the start')],
])('a destination that %s is given up at the limit, and its connection closed', async (_, act) => {
  let arrive: (response: ServerResponse) => void;
  const arrived = new Promise<ServerResponse>((resolve) => (arrive = resolve));
  const server = await destination((response) => arrive(response));

  const timers = vi.spyOn(globalThis, 'setTimeout');
  const reply = get(server.url, ['127.0.0.1']);
  const [[atLimit, ms]] = timers.mock.calls;
  timers.mockRestore();
  expect(ms).toBe(LIMITS.outboundMs);

  const response = await arrived;
  act(response);
  await nextTurn();
  const closed = once(response, 'close');
  atLimit();
  await expect(reply).rejects.toMatchObject({ kind: 'timeout' });
  await closed;
});

test.each([
  ['is cut off', (response) => response.write('a', () => response.destroy()), 'cannot be reached'],
  ['is too large', (response) => response.end('x'.repeat(LIMITS.outboundReplyBytes + 1)), 'larger'],
])('a reply that %s is a failure', async (_, respond, says) => {
  const server = await destination(respond);
  await expect(get(server.url, ['127.0.0.1'])).rejects.toThrow(says);
});

test("an address's user, password and query are sent", async () => {
  const server = await destination();
  await get(`http://me:p%40ss@127.0.0.1:${server.port}/in?a=1#not`, ['127.0.0.1']);
  expect(server.requests).toMatchObject([
    {
      url: '/in?a=1',
      headers: { host: `127.0.0.1:${server.port}`, authorization: `Basic ${btoa('me:p@ss')}` },
    },
  ]);
});
