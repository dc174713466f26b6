import { expect, test } from 'vitest';
import type { Json } from '../support/aws/template.js';
import { onBothHosts } from '../support/hosts.js';

onBothHosts(
  { 'devices/sheet.csv': 'Name;Key;TAG.site\r\nfrom-sheet;the-key-from-the-sheet;north\r\n' },
  (host) => {
    async function upload(csv: string | Buffer, query = '') {
      const body = new FormData();
      body.set('file', new Blob([Buffer.from(csv)]), 'devices.csv');
      const response = await fetch(`${host.url}/v5.0/acme/device/provision/bulk${query}`, {
        method: 'POST',
        headers: { 'x-auth-token': host.token },
        body,
      });
      return response.json() as Json;
    }
    const exists = async (name: string) =>
      (await host.octave('GET', `device/${name}`)).status === 200;

    test('a CSV file in the folder declares devices', async () => {
      expect((await host.ingest('the-key-from-the-sheet', {})).status).toBe(201);
      expect((await host.octave('GET', 'device/from-sheet')).body).toMatchObject({
        tags: { site: 'north' },
        lastSeen: expect.any(Number),
      });
    });

    test('an upload with very many rows is refused before they are all read', async () => {
      const { head } = await upload(`name\n${'\n'.repeat(500_000)}last`);
      expect(JSON.stringify(head)).toContain('at most 10000 rows');
    });

    test('a device is provisioned, read by id or name, updated and deleted', async () => {
      const operation = await host.create('device/provision', {
        name: 'My Pump',
        imei: '352653090000001',
        fsn: 'VU810000000001',
      });
      const [id] = operation.deviceIds;
      expect((await host.ingest(operation.details.keys.my_pump, { n: 1 })).status).toBe(201);
      const stored = await host.octave('GET', `operation/${operation.id}`);
      expect([stored.body.state, stored.body.complete, stored.text.includes('keys')]).toEqual([
        'COMPLETE',
        true,
        false,
      ]);
      const device = (await host.octave('GET', 'device/my_pump')).body;
      expect(device).toMatchObject({
        id,
        path: '/acme/devices/my_pump',
        hardware: { fsn: 'VU810000000001' },
        dirty: true,
      });
      const updated = await host.octave('PUT', `device/${id}`, {
        ...device,
        displayName: 'Pump',
        state: { '/orp/asset/a': 1 },
        location: { lat: '1', lon: 2 },
      });
      expect([updated.head.messages, updated.body]).toMatchObject([
        [],
        { displayName: 'Pump', state: { '/orp/asset/a': 1 }, location: { lat: 1 } },
      ]);
      const names = async (filter: string) =>
        (await host.octave('GET', `device/?filter=${filter}`)).body.map(({ name }: Json) => name);
      expect([
        await names('location WITHIN 5 MILES OF [1,2]'),
        await names('displayName=="Pump"'),
      ]).toEqual([['my_pump'], ['my_pump']]);
      expect(
        (await host.octave('GET', `notifications/device/${id}?limit=1`)).body[0].elems.details
          .state,
      ).toEqual({
        before: {},
        after: { '/orp/asset/a': 1 },
      });
      const events = (await host.octave('GET', `device/events/${id}?order=asc`)).body;
      // The push of a new configuration is a reaction, so it comes at no fixed place.
      const told = events
        .map(({ elems }: Json) => elems.action ?? elems.n)
        .filter((one: unknown) => one !== 'PUSH_CONFIGURATION_START');
      expect(told.slice(0, 3)).toEqual(['CREATE', 1, 'UPDATE']);
      expect(
        (await host.octave('POST', 'device/provision', { name: 'other', imei: '352653090000001' }))
          .head.errors,
      ).toEqual(['imei: another device has it already']);
      await host.octave('DELETE', `device/${id}`);
      await expect
        .poll(async () => [
          await exists(id),
          (await host.ingest(operation.details.keys.my_pump, {})).status,
        ])
        .toEqual([false, 401]);
    });

    test('a bulk file is simulated, then provisioned', async () => {
      const csv =
        'IMEI,FSN,NAME,DISPLAY_NAME,TAG.Site,METADATA.size\n352653090000002,FSN002,a1,"One, two",north,"[1,true]"\n352653090000003,FSN003,a2,,,large\n';
      expect([
        (await upload(csv, '?simulate=true')).body.deviceIds.length,
        await exists('a1'),
      ]).toEqual([2, false]);
      expect(Object.keys((await upload(csv)).body.details.keys).sort()).toEqual(['a1', 'a2']);
      expect((await host.octave('GET', 'device/a1')).body).toMatchObject({
        displayName: 'One, two',
        tags: { Site: 'north' },
        metadata: { size: [1, true] },
      });
    });

    test('a bad file provisions nothing, and each mistake has its row and column', async () => {
      const { head } = await upload(
        'Spring order\n\nname,imei\nb1,352653090000004\nb2,3.52653E+14\nb1,\nfrom-sheet,\n',
      );
      expect(head.errors).toEqual([
        expect.stringMatching(
          /^row 5, column B: imei: the spreadsheet rounded this to 3.52653E\+14/,
        ),
        'row 6, column A: name: an earlier row has the same',
        'row 7, column A: name: a device of this name exists already',
      ]);
      expect(await exists('b1')).toBe(false);
    });

    test.each(['POST', 'PUT'])(
      '%s transfers a device with its id, key and state',
      async (method) => {
        const name = `to-${method.toLowerCase()}`;
        const company = (await host.request('POST', '/v5.0/global/company', { name })).json.body;
        const { deviceIds, details } = await host.create('device/provision', { name });
        await host.octave('PUT', `device/${name}`, { state: { '/orp/asset/a': 1 } });
        const order = {
          deviceIds,
          companyId: company.id,
          transform: { [deviceIds[0]]: { name: 'moved' } },
        };
        await host.octave(method, 'device/transfer?simulate=true', order);
        expect(await exists(name)).toBe(true);
        expect((await host.octave(method, 'device/transfer', order)).body).toMatchObject({
          action: 'TRANSFER_DEVICE',
          complete: true,
        });
        expect(
          (await host.request('GET', `/v5.0/${name}/device/${deviceIds[0]}`)).json.body,
        ).toMatchObject({
          id: deviceIds[0],
          name: 'moved',
          state: { '/orp/asset/a': 1 },
        });
        await host.ingest(details.keys[name], { n: 1 });
        const there = await host.request(
          'GET',
          `/v5.0/${name}/event?path=/${name}/devices/moved/:default`,
        );
        expect([await exists(name), there.json.body]).toMatchObject([false, [{ elems: { n: 1 } }]]);
      },
    );

    test("a device of another company does not get the same name's MQTT topics", async () => {
      await host.request('POST', '/api/companies', { name: 'rival' });
      expect(
        (await host.request('POST', '/api/devices?company=rival', { name: 'from-sheet' })).json
          .mqttName,
      ).toBe('_rival:from-sheet');
    });
  },
);
