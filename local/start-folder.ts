import { messageOf } from '../shared/base/refusal.js';
import type { Core } from '../shared/core.js';
import type { Applied } from '../shared/folder/applied.js';
import { applyWithFleet, type FleetOutcome } from '../shared/folder/apply.js';
import {
  type FleetReading,
  type FolderWithFleet,
  loadAroundFleet,
  loadWithFleet,
} from '../shared/folder/fleet-reading.js';
import { fleetState } from '../shared/folder/fleet-state.js';
import type { FolderReport } from '../shared/folder/read.js';
import { describeProblem } from '../shared/folder/source-file.js';
import type { Log } from '../shared/ports/index.js';
import { type FleetNote, programDigest, readFleetNote, writeFleetNote } from './fleet-note.js';

interface Loaded extends FolderWithFleet {
  /** If the devices were not read, what stands in for them. */
  note?: FleetNote;
}

/**
 * The configuration folder of one start. Its devices are neither read nor applied again while the
 * last start's note shows that this would change nothing. Their warnings are then repeated from it.
 */
export class StartFolder {
  private readonly program = programDigest(import.meta.url);
  private readonly loaded: Loaded;

  /** Refuses a folder that has errors, and touches nothing in `data`. */
  constructor(
    private readonly config: string,
    private readonly data: string,
    private readonly log: Log,
  ) {
    const note = readFleetNote(data, this.program);
    const report = note && loadAroundFleet(config, note.reading);
    this.loaded = report ? { report, note } : loadWithFleet(config);
    this.warnOf(this.loaded.report);
  }

  /** Call it before anything else writes to the store. */
  async apply(core: Core): Promise<Applied> {
    const { report, reading, checked, note } = await this.fitFor(core);
    const { applied, fleet } = await applyWithFleet(core, report.plan, {
      known: note?.outcome,
      checked,
    });
    for (const warning of applied.warnings) {
      this.log.warn(warning);
    }

    if (reading && fleet) {
      await this.leaveNote(core, reading, fleet);
    }
    // Making a fleet has cached its devices' streams, most of which no message will ask for.
    core.cache.clear();
    return applied;
  }

  private async fitFor(core: Core): Promise<Loaded> {
    const { note, report } = this.loaded;
    if (!note || note.state === (await fleetState(core, note.outcome))) {
      return this.loaded;
    }

    const whole = loadWithFleet(this.config);
    this.warnOf(whole.report, report);
    return whole;
  }

  private warnOf({ problems }: FolderReport, earlier?: FolderReport): void {
    const said = new Set(earlier?.problems.map(describeProblem));
    for (const problem of problems.filter((one) => !said.has(describeProblem(one)))) {
      this.log.warn(describeProblem({ ...problem, severity: 'error' }));
    }
  }

  private async leaveNote(core: Core, reading: FleetReading, outcome: FleetOutcome): Promise<void> {
    const state = await fleetState(core, outcome);
    if (state === undefined) {
      return;
    }
    try {
      writeFleetNote(this.data, this.program, { reading, outcome, state });
    } catch (error) {
      // A full disk must not stop a start.
      this.log.warn('the next start will read every device again', { error: messageOf(error) });
    }
  }
}
