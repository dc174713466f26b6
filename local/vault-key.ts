import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../shared/base/ids.js';
import { Refusal } from '../shared/base/refusal.js';
import { isSealed } from '../shared/config/vault.js';
import { type Key, readAll, type Store } from '../shared/ports/store.js';
import { fixedPart } from '../shared/store/row-kind.js';
import { DEVICES, OBJECTS, STREAMS, TWINS } from '../shared/store/rows/config.js';
import { SETTINGS } from '../shared/store/rows/host.js';
import { secretFile } from './secret-file.js';

const VAULT_KEY_FILE = 'secret-key';
/** These grow with the fleet, so a start does not look through them. */
const NEVER_SEALED = [DEVICES, STREAMS, TWINS].map(({ partition }) => fixedPart(partition));

/**
 * Gives the function that fetches the key, which is made on first use. It refuses if the key has
 * been lost: with a new one, no single key would open all that is stored.
 */
export async function vaultKeyIn(folder: string, store: Store): Promise<() => Promise<Buffer>> {
  const path = join(folder, VAULT_KEY_FILE);
  const read = (): Buffer => Buffer.from(sha256(secretFile(path)), 'hex');
  if (existsSync(path)) {
    const key = read();
    return async () => key;
  }

  if (await holdsSecrets(store)) {
    throw new Refusal(
      409,
      `${path} is missing, and stored secrets are encrypted with it: restore the key from a copy of the folder; ` +
        'or move the folder away, start again, and run `tidegate import` with your latest export, which holds the key',
    );
  }
  return async () => read();
}

async function holdsSecrets(store: Store): Promise<boolean> {
  const meta = await readAll(store, { pk: SETTINGS.key.pk });
  if (meta.some(({ data }) => isSealed(data))) {
    return true;
  }

  // One machine scans in the order of the keys.
  const objects = fixedPart(OBJECTS.partition);
  let after: Key | undefined = { pk: objects, sk: '' };
  while (after) {
    const rows = store.scan(after);
    after = undefined;
    for await (const { pk, data } of rows) {
      if (!pk.startsWith(objects)) {
        return false;
      }
      if (isSealed(data)) {
        return true;
      }
      if (NEVER_SEALED.some((prefix) => pk.startsWith(prefix))) {
        after = { pk, sk: '\u{10ffff}' };
        break;
      }
    }
  }
  return false;
}
