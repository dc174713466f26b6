import type { Level } from '../../shared/alarms/levels.js';
import type { Episode, Episodes } from '../../shared/history/episodes.js';
import { type Client, nothingIfForbidden } from '../server/client.js';
import { COLOURS, extentOf, type Limit, numberText, type Span } from './lines.js';
import type { Period } from './period.js';
import type { StreamLine } from './readings.js';

/** With more, the limits would hide the lines. */
const MOST_LIMITS = 6;
const MOST_EPISODES = 2000;
/** Of a crowd, so many of the highest lines and of the lowest are coloured. */
const EXTREMES = 3;

/** What alarms add to a chart. */
export interface Overlays extends Episodes {
  levels: Level[];
}

export async function readOverlays(
  client: Client,
  sources: string[],
  period: Period,
): Promise<Overlays> {
  const path = sources.length === 1 && sources[0]?.startsWith('/') ? sources[0] : undefined;
  const limitsOf = (source: string): Promise<{ levels: Level[] } | null> =>
    client.get<{ levels: Level[] }>('/api/alarms/limits', { source }).catch(nothingIfForbidden);
  const [episodes, limits] = await Promise.all([
    client.get<Episodes>('/api/alarms/episodes', { ...period, path, limit: MOST_EPISODES }),
    Promise.all(sources.map(limitsOf)),
  ]);
  return { ...episodes, levels: limits.flatMap((one) => one?.levels ?? []) };
}

/** The limits of some lines. What clears an alarm is drawn only if those lines agree on all. */
export function limitsOn(
  levels: Level[],
  field: string,
  lines: StreamLine[],
): { limits: Limit[]; tooMany: boolean } {
  const paths = new Set(lines.map(({ path }) => path));
  const limits = new Map<string, Limit>();
  for (const { alarm, value, of, ...level } of levels) {
    if (level.field === field && level.paths.some((path) => paths.has(path))) {
      const clears = of === 'clear';
      const label = `${clears ? 'clears' : alarm} at ${numberText(value)}`;
      limits.set(label, { value, label, clears });
    }
  }

  const all = [...limits.values()];
  const raising = all.filter(({ clears }) => !clears);
  if (raising.length > MOST_LIMITS) {
    return { limits: [], tooMany: true };
  }
  return { limits: raising.length === 1 && all.length <= 3 ? all : raising, tooMany: false };
}

export function spansOn(episodes: Episode[], lines: StreamLine[]): Span[] {
  const names = new Map(lines.map(({ path, name }) => [path, name]));
  return episodes.flatMap(({ source, alarm, since, cleared }) => {
    const line = names.get(source);
    return line === undefined ? [] : { from: since, to: cleared?.at, label: alarm, line };
  });
}

/**
 * Gives out colours: to the lines that are picked, or to all while there are enough to go round.
 * In a crowd they go to those that stray furthest, which is what one looks for in it.
 */
export function coloured(lines: StreamLine[], picked: string[]): StreamLine[] {
  let chosen = lines.filter(({ name }) => picked.includes(name));
  if (lines.length <= COLOURS) {
    const isGrey = (line: StreamLine): boolean => chosen.length > 0 && !chosen.includes(line);
    return lines.map((line, colour) => ({ ...line, colour: isGrey(line) ? undefined : colour }));
  }

  if (chosen.length === 0) {
    const extents = lines.map((line) => ({ line, ...extentOf(line.points) }));
    const highest = extents.toSorted((a, b) => b.max - a.max).slice(0, EXTREMES);
    const lowest = extents.toSorted((a, b) => a.min - b.min).slice(0, EXTREMES);
    chosen = [...new Set([...highest, ...lowest].map(({ line }) => line))];
  }
  return lines.map((line) => ({
    ...line,
    colour: chosen.includes(line) ? chosen.indexOf(line) : undefined,
  }));
}

/** The lines whose limits and episodes are drawn. */
export function inFocus(lines: StreamLine[], picked: string[]): StreamLine[] {
  const chosen = lines.filter(({ name }) => picked.includes(name));
  return chosen.length > 0 ? chosen : lines;
}
