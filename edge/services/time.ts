import { HOUR_MS } from '../../shared/base/durations.js';
import { quote } from '../../shared/base/refusal.js';
import type { Hub } from '../hub/hub.js';
import { Sensor } from '../hub/sensor.js';
import type { Service } from './definitions.js';

const BASE = '/util/time';
const MOST_HOURS = 14;

/** `/util/time`: the agent's time, and its parts at `offset` hours from UTC. */
export function startTime(hub: Hub): Service {
  let hours = 0;

  hub.create(`${BASE}/offset`, {
    direction: 'output',
    type: 'numeric',
    units: 'h',
    optional: true,
    initial: 0,
  });
  hub.listen(`${BASE}/offset`, ({ value }) => {
    if (!(Math.abs(Number(value)) <= MOST_HOURS)) {
      throw new Error(
        `expected -${MOST_HOURS} to ${MOST_HOURS} hours, got ${quote(value)}; the last one stays`,
      );
    }
    hours = Number(value);
  });

  return new Sensor(hub, BASE, { type: 'json' }, () => {
    const ts = hub.clock.now();
    const local = new Date(ts + hours * HOUR_MS);
    hub.set(`${BASE}/value`, {
      ts,
      year: local.getUTCFullYear(),
      month: local.getUTCMonth() + 1,
      day: local.getUTCDate(),
      weekday: local.getUTCDay(),
      hour: local.getUTCHours(),
      minute: local.getUTCMinutes(),
      second: local.getUTCSeconds(),
      synced: hub.clock.trusted,
    });
  });
}
