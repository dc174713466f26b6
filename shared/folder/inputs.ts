import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { own } from '../base/records.js';
import { messageOf } from '../base/refusal.js';
import { fingerprintOf } from '../config/referenced-secrets.js';
import type { Report } from './cross-check.js';
import { mayBeShown, replaceSecrets, standIn } from './secrets.js';
import { SheetFile } from './sheet-file.js';
import { type Problem, SourceFile } from './source-file.js';

export interface ReadOptions {
  env?: Record<string, string | undefined>;
  /** Whether `{"secret"}` references are left in the plan, for a deployment to resolve. */
  allowAwsSecrets?: boolean;
  /** Whether a secret that is not at hand is made up, for a run that sends nothing. */
  standIns?: boolean;
}

/** A folder's files and variables, with a record of which were read and what was wrong in them. */
export class FolderInputs {
  readonly referenced = new Set<string>();
  readonly problems: Problem[] = [];
  /** What was read: each sub-folder's names, each file's digest, and the keys' and settings' variables. */
  readonly sources = {
    listings: new Map<string, string[]>(),
    digests: new Map<string, string | undefined>(),
    hiddenVariables: new Set<string>(),
  };

  constructor(
    private readonly root: string,
    private readonly options: ReadOptions,
  ) {}

  list(path: string, folder: string): string[] {
    try {
      return readdirSync(path).sort();
    } catch (error) {
      this.note('error', folder, `cannot be read: ${messageOf(error)}`);
      return [];
    }
  }

  resolveEnvironment(object: unknown, where: RegExp | undefined, report: Report): unknown {
    return replaceSecrets(object, where, ({ from, name }, path) => {
      const value = from === 'env' && own(this.options.env ?? process.env, name);
      if (value) {
        if (mayBeShown(where)) {
          this.referenced.add(fingerprintOf(String(value)));
        } else {
          this.sources.hiddenVariables.add(name);
        }
        return value;
      }
      if (this.options.standIns) {
        return standIn({ from, name }, path);
      }
      if (from === 'env') {
        report({ severity: 'error', path, message: `the environment variable ${name} is not set` });
      } else if (!this.options.allowAwsSecrets) {
        report({
          severity: 'error',
          path,
          message: 'only `cdk deploy` reads {"secret"}: use {"env": "NAME"} here',
        });
      }
      return { [from]: name };
    });
  }

  open(name: string): SourceFile {
    const file = new SourceFile(join(this.root, name), name, this.problems);
    this.sources.digests.set(name, file.digest);
    return file;
  }

  openSheet(name: string): SheetFile {
    const file = new SheetFile(join(this.root, name), name, this.problems);
    this.sources.digests.set(name, file.digest);
    return file;
  }

  note(severity: Problem['severity'], file: string, message: string): void {
    this.problems.push({ severity, file, line: 1, column: 1, message });
  }
}
