import { z } from 'zod';
import { Refusal } from '../base/refusal.js';
import { EXPORT_HOLDS } from '../store/rows/backup.js';
import type { ExportLine } from './lines.js';

/** An export lapses if its next page is not asked for within this time. */
export const IDLE_MS = EXPORT_HOLDS.life.ms;

/** No row has a longer key, and one machine's store cannot even look for one. */
const KEY_BYTES = 1977;

const keySchema = z
  .object({ pk: z.string().min(1), sk: z.string() })
  .refine(({ pk, sk }) => Buffer.byteLength(pk + sk) <= KEY_BYTES);

/** How far a stage has got. Each stage uses the fields that it needs. */
export const placeSchema = z.object({
  after: keySchema.optional(),
  name: z.string().optional(),
  offset: z.number().int().min(0).optional(),
});

export type Place = z.output<typeof placeSchema>;

/** Lines that go into one page, and the place from which the next piece is read. */
export interface Piece {
  lines: ExportLine[];
  place: Place;
}

export interface RunningExport {
  id: string;
  began: number;
}

export type Stage = (from: Place, running: RunningExport) => AsyncIterable<Piece>;

/** A host's way to show an export rows that fit together, over many requests. */
export interface ExportSource {
  begin(running: RunningExport): Promise<void>;
  /** Read in this order. */
  stages: Stage[];
  /** Keeps the export going, and refuses if it has lapsed. */
  renew(running: RunningExport): Promise<void>;
  end(running: RunningExport): Promise<void>;
}

export function lapsed(): Refusal {
  return new Refusal(
    409,
    `this export has lapsed, because ${IDLE_MS / 1000} seconds passed between two pages or the server restarted: start it again`,
  );
}
