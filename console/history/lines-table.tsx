import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { linkTo } from '../address.js';
import { extentOf, numberText, type Span } from '../charts/lines.js';
import type { StreamLine } from '../charts/readings.js';
import { Swatch } from '../charts/time-chart.js';
import { NATURAL_ORDER } from '../fleet/roster.js';
import { Pager, pageOf } from '../parts/pager.js';
import { type Column, Table } from '../parts/table.js';
import { toggled } from '../parts/toggled.js';

const FIGURES = {
  min: 'Least',
  mean: 'Mean',
  max: 'Most',
  count: 'Readings',
  episodes: 'Episodes',
};

type Figure = keyof typeof FIGURES;
type Row = Record<Figure, number> & { line: StreamLine };

interface Props {
  lines: StreamLine[];
  spans: Span[];
  picked: string[];
  onPick(names: string[]): void;
}

/** The chart's legend, with each line's figures for the period. */
export function LinesTable({ lines, spans, picked, onPick }: Props): VNode {
  const [by, onSort] = useState('');
  const [page, turn] = useState('');
  const rows = lines.map((line): Row => {
    const episodes = spans.filter((span) => span.line === line.name).length;
    return {
      line,
      ...extentOf(line.points),
      mean: line.sum / line.count,
      count: line.count,
      episodes,
    };
  });

  const key = by.replace('-', '');
  const isGrey = ({ line }: Row): number =>
    Number(picked.length === 0 && line.colour === undefined);
  const compare = (a: Row, b: Row): number =>
    key in FIGURES
      ? a[key as Figure] - b[key as Figure]
      : NATURAL_ORDER.compare(a.line.name, b.line.name);
  rows.sort(
    (a, b) => (by ? 0 : isGrey(a) - isGrey(b)) || (by.startsWith('-') ? -1 : 1) * compare(a, b),
  );

  const columns: Column<Row>[] = [
    {
      id: 'name',
      label: 'Line',
      kind: 'lead',
      cell: ({ line: { name, colour } }) => (
        <label class="check">
          <input
            type="checkbox"
            checked={picked.includes(name)}
            onChange={() => onPick(toggled(picked, name))}
          />
          <Swatch colour={colour} />
          <span class="name">{name}</span>
        </label>
      ),
    },
    ...Object.entries(FIGURES).map(
      ([id, label]): Column<Row> => ({
        id,
        label,
        kind: 'number',
        cell: (row) => numberText(row[id as Figure]),
      }),
    ),
    {
      label: 'Details',
      kind: 'number',
      cell: ({ line: { device, path } }) => (
        <a
          href={device ? linkTo('fleet', device) : linkTo('streams', path.slice(1))}
          aria-label={`Open ${device ?? path}`}
        >
          Open
        </a>
      ),
    },
  ];
  const paged = pageOf(rows, page);
  return (
    <>
      <Table
        label="Lines"
        columns={columns}
        rows={paged.rows}
        keyOf={({ line }) => line.path}
        sort={{ by, onSort }}
      />
      {paged.total > paged.rows.length && <Pager of={paged} onTurn={turn} />}
    </>
  );
}
