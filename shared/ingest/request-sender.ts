import { unescape as percentDecoded } from 'node:querystring';
import { Refusal } from '../base/refusal.js';
import type { Device } from '../fleet/device.js';
import type { DeviceRequest } from '../ports/gate.js';
import type { Admission } from './admission.js';

type Key = { key: string; name?: string };

/** A request's device, and the request less whatever held the device's key. */
export interface Signed {
  device: Device;
  headers: Record<string, string>;
  target: string;
}

const BEARER = /^bearer +(\S+)$/i;
/** Enough for a name that is a MAC address, in another company. */
const BASIC_COLONS = 8;
const NO_KEY =
  "send the device's key in the header Authorization: Bearer <key>, by Basic with its name, or as ?key=";

/** A name and a key may both hold colons, so Basic's pair can be cut in several ways. */
function keysInHeader(authorization: string = ''): Key[] {
  const bearer = BEARER.exec(authorization)?.[1];
  if (bearer) {
    return [{ key: bearer }];
  }

  const encoded = /^basic +(\S+)$/i.exec(authorization)?.[1] ?? '';
  const parts = Buffer.from(encoded, 'base64').toString().split(':');
  return parts.slice(1, BASIC_COLONS + 1).map((_, at) => ({
    name: parts.slice(0, at + 1).join(':') || undefined,
    key: parts.slice(at + 1).join(':'),
  }));
}

/** The first `key` of the query, as it was written, and the target without any. */
function keyInQuery(target: string): { written: string; rest: string } | undefined {
  const start = target.indexOf('?');
  if (start < 0) {
    return undefined;
  }

  const isKey = (pair: string): boolean => percentDecoded(pair).startsWith('key=');
  const pairs = target.slice(start + 1).split('&');
  const found = pairs.find(isKey);
  if (found === undefined) {
    return undefined;
  }

  const query = pairs.filter((pair) => !isKey(pair)).join('&');
  return {
    written: found.slice(found.indexOf('=') + 1),
    rest: target.slice(0, start) + (query && `?${query}`),
  };
}

/** Whether Basic gave a device's key, though with the wrong name. */
async function holdsAKey(admission: Pick<Admission, 'find'>, keys: Key[]): Promise<boolean> {
  for (const { name, key } of keys) {
    if (name !== undefined && (await admission.find({ key }))) {
      return true;
    }
  }
  return false;
}

function withoutAuthorization(headers: DeviceRequest['headers']): Record<string, string> {
  const others: Record<string, string> = {};
  for (const name of Object.keys(headers)) {
    if (name !== 'authorization') {
      others[name] = headers[name] as string;
    }
  }
  return others;
}

/** What `senderOf` would give, for the usual request of a device that has been seen before. */
export function knownSenderOf(
  admission: Pick<Admission, 'known'>,
  { headers, target }: Pick<DeviceRequest, 'headers' | 'target'>,
): Signed | undefined {
  const key = BEARER.exec(headers.authorization ?? '')?.[1];
  // A query may hold the key too, and must then lose it.
  const device = key && !target.includes('?') && admission.known({ key });
  return device ? { device, headers: withoutAuthorization(headers), target } : undefined;
}

/**
 * Finds the device that sent a request: by a Bearer or Basic header, by `?key=`, or, with
 * `byAddress`, by where it came from. Rejects with a 401 if there is none.
 */
export async function senderOf(
  admission: Pick<Admission, 'find'>,
  request: Pick<DeviceRequest, 'headers' | 'target' | 'address'>,
  byAddress: boolean,
): Promise<Signed> {
  const { authorization } = request.headers;
  const headers = withoutAuthorization(request.headers);
  const { address } = request;
  let { target } = request;

  const inHeader = keysInHeader(authorization);
  let device: Device | undefined;
  for (const key of inHeader) {
    device ??= await admission.find(key);
  }

  // A `key` that is no device's stays, because it may be meant for Beam's destination.
  const inQuery = keyInQuery(target);
  const holder = inQuery && (await admission.find({ key: percentDecoded(inQuery.written) }));
  if (inQuery && holder) {
    device ??= holder;
    target = inQuery.rest;
    // Proxies repeat the target in headers such as X-Original-URI.
    for (const [name, value] of Object.entries(headers)) {
      if (String(value).includes(`key=${inQuery.written}`)) {
        delete headers[name];
      }
    }
  }

  // Firmware written for Soracom has no key and is known by its address, unless a proxy's address
  // has taken its place.
  const proxied = request.headers['x-forwarded-for'] || request.headers.forwarded;
  if (!device && byAddress && address && !proxied) {
    device = await admission.find({ address });
    // The header held no key of ours, so it is meant for the destination.
    if (authorization && !(await holdsAKey(admission, inHeader))) {
      headers.authorization = authorization;
    }
  }

  if (device) {
    return { device, headers, target };
  }
  if (inHeader[0]?.name) {
    throw new Refusal(401, 'no device has this name and key');
  }
  throw new Refusal(401, inHeader.length > 0 || inQuery ? 'no device has this key' : NO_KEY);
}
