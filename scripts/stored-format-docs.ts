import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { DAY_MS } from '../shared/base/durations.js';
import { ROW_KINDS } from '../shared/store/catalogue.js';
import type { RowKind } from '../shared/store/row-kind.js';

/** Run, this rewrites the table that ends the page on the stored format. */

const PAGE = fileURLToPath(new URL('../docs/stored-format.md', import.meta.url));
const HEADING = '| Partition | Sort key | Holds | Lifetime | Export | Backtest |';

function lifeOf({ life }: RowKind): string {
  if (!life) {
    return '';
  }
  if ('setBy' in life) {
    return life.setBy;
  }
  const [count, unit] = life.ms < DAY_MS ? [life.ms / 60_000, 'minute'] : [life.ms / DAY_MS, 'day'];
  const span = `${count} ${unit}${count === 1 ? '' : 's'}`;
  return life.from ? `${span} from ${life.from}` : span;
}

function lineOf(kind: RowKind): string {
  const cells = [
    `\`${kind.partition}\``,
    `\`${kind.sort}\``,
    kind.holds,
    lifeOf(kind),
    kind.export,
    kind.backtest,
  ];
  return `| ${cells.join(' | ')} |`;
}

export function storedFormatPage(): string {
  const [prose] = readFileSync(PAGE, 'utf8').split(HEADING);
  return `${prose}${HEADING}\n${'| --- '.repeat(6)}|\n${ROW_KINDS.map(lineOf).sort().join('\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(PAGE, storedFormatPage());
}
