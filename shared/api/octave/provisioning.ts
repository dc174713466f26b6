import type { Hono } from 'hono';
import { z } from 'zod';
import { GLOBAL } from '../../access/companies.js';
import { LIMITS } from '../../base/limits.js';
import { mapPaced } from '../../base/pace.js';
import { Refusal } from '../../base/refusal.js';
import { flag } from '../../config/fields.js';
import { publicIdOf } from '../../config/former-ids.js';
import { accept, acceptFindings, validate, withoutNulls } from '../../config/validation.js';
import type { Core } from '../../core.js';
import { deviceId } from '../../fleet/device.js';
import { describeCell, readDeviceSheet } from '../../fleet/device-sheet.js';
import type { Order } from '../../fleet/provisioning.js';
import {
  NO_FIRMWARE,
  Provisioning,
  provisionSchema,
  transferSchema,
} from '../../fleet/provisioning.js';
import { noteDeviceDeletion } from '../../folder/deletions.js';
import { mediaType } from '../../wire/message.js';
import type { ApiContext, ApiEnv } from '../context.js';
import { bodyBytes, bodyObject, editBy } from '../context.js';
import { needs, route } from '../route.js';
import { permittedDevice } from './devices.js';
import { simulating } from './envelope.js';
import { mountOperations, replyOperation } from './operations.js';

const simulateQuery = z.object({ simulate: flag.optional() });

/** The file of a form, or else the whole body. */
async function uploaded(c: ApiContext): Promise<Buffer> {
  const bytes = await bodyBytes(c);
  const type = c.req.header('content-type') ?? '';
  // Octave's own example names the type and leaves out the boundary.
  const boundary = /^--(\S{1,70})\r\n/.exec(bytes.toString('latin1', 0, 80))?.[1];
  if (!boundary || mediaType(type) !== 'multipart/form-data') {
    return bytes;
  }
  const headers = { 'content-type': `multipart/form-data; boundary="${boundary}"` };
  const form = await new Response(new Uint8Array(bytes), { headers })
    .formData()
    .catch(() => undefined);
  const file = form?.get('file') ?? [...(form?.values() ?? [])][0];
  if (!file) {
    throw new Refusal(400, 'the form is broken, or has no field called "file"');
  }
  return typeof file === 'string' ? Buffer.from(file) : Buffer.from(await file.arrayBuffer());
}

export function mountProvisioning(app: Hono<ApiEnv>, core: Core): void {
  const provisioning = new Provisioning(core);
  const provisions = needs.fleet('write');
  const provision = async (c: ApiContext, orders: Order[], details: object): Promise<Response> => {
    const made = simulating(c)
      ? undefined
      : await provisioning.provision(orders, editBy(c, core.clock), c.var.identity);
    const deviceIds = made?.ids ?? orders.map(({ name }) => deviceId(c.var.company, name));
    return replyOperation(
      c,
      core,
      { action: 'PROVISION', deviceIds, details },
      { keys: made?.keys },
    );
  };

  app.post(
    '/device/provision',
    route('Create a device, and show its key once', provisions, {
      body: provisionSchema,
      query: simulateQuery,
    }),
    async (c) => {
      const order = accept(provisionSchema, withoutNulls((await bodyObject(c)).value), c.var.notes);
      acceptFindings((await provisioning.review(c.var.company, [order])).flat(), c.var.notes);
      return provision(c, [order], { device_details: { fsn: order.fsn, imei: order.imei } });
    },
  );

  const bulkQuery = simulateQuery.extend({ charset: z.string().optional() });
  app.post(
    '/device/provision/bulk',
    route('Create the devices of a CSV file, or none of them', provisions, { query: bulkQuery }),
    async (c) => {
      const { devices, findings, locate } = readDeviceSheet(
        await uploaded(c),
        c.req.query('charset'),
        LIMITS.bulkRows,
      );
      if (devices.length === 0 || devices.length > LIMITS.bulkDevices) {
        throw new Refusal(
          400,
          `a file holds 1 to ${LIMITS.bulkDevices} devices, and this one has ${devices.length}`,
        );
      }

      const read = devices.map((device) => validate(provisionSchema, device));
      const reviewed = await provisioning.review(
        c.var.company,
        read.map(({ value }) => value),
      );
      const located = read.flatMap((one, at) =>
        [...one.findings, ...(reviewed[at] ?? [])].map((finding) => locate(at, finding)),
      );
      const all = [...new Set([...findings, ...located])].sort(
        (a, b) => a.row - b.row || a.column - b.column,
      );
      acceptFindings(
        all.map((cell) => ({ severity: cell.severity, path: [], message: describeCell(cell) })),
        c.var.notes,
      );
      return provision(
        c,
        read.map(({ value }) => value as Order),
        {},
      );
    },
  );

  const moves = {
    ...needs.onPath('write'),
    says: 'write on each device, and on /<company>/devices of the other company',
  };
  app.on(
    ['POST', 'PUT'],
    '/device/transfer',
    route('Move devices to another company', moves, { body: transferSchema, query: simulateQuery }),
    async (c) => {
      const { identity } = c.var;
      const { value: given } = await bodyObject(c);
      const { deviceIds, companyId, transform } = accept(
        transferSchema,
        withoutNulls({ ...given, transform: withoutNulls(given.transform) }),
        c.var.notes,
      );

      const target =
        (await core.companies.get(GLOBAL, companyId)) ?? (await core.companies.named(companyId));
      const rights = target && (await core.directory.rights(identity, target.name));
      if (!target || !(await rights?.may('write', `/${target.name}/devices`))) {
        throw new Refusal(403, `this needs ${moves.says}`);
      }
      if (target.name === c.var.company) {
        throw new Refusal(400, 'companyId: the devices are in this company already');
      }

      const edit = { ...editBy(c, core.clock), company: target.name };
      const plans = await mapPaced([...new Set(deviceIds)], 25, async (id) => {
        const device = await permittedDevice(c, core, 'write', id);
        const change = Object.hasOwn(transform, id) ? (transform[id] ?? {}) : {};
        if (change.deployFirmware) {
          c.var.notes.push(`deployFirmware: ${NO_FIRMWARE}`);
        }
        return { device, change, value: await provisioning.moved(device, change, edit) };
      });
      if (new Set(plans.map(({ value }) => value.id)).size < plans.length) {
        throw new Refusal(400, 'transform: two devices would have one name');
      }

      await mapPaced(simulating(c) ? [] : plans, 10, async ({ device, value, change }) => {
        await noteDeviceDeletion(core, device);
        await provisioning.move(device, value, change, identity);
      });
      const moved = plans.map(({ device }) => publicIdOf(device));
      return replyOperation(c, core, {
        action: 'TRANSFER_DEVICE',
        deviceIds: moved,
        details: { companyId: target.id, transform },
      });
    },
  );

  mountOperations(app, core);
}
