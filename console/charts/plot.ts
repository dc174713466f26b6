import uPlot from 'uplot';
import { DAY_MS } from '../../shared/base/durations.js';
import { COLOURS, columnsOf, type Line } from './lines.js';
import { drawLimits, drawSpans, FONT, type Marks, type Theme } from './marks.js';
import { type Period, usable } from './period.js';

const TICK = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 6 });
const DAY = new Intl.DateTimeFormat('en-GB', { day: 'numeric', month: 'short' });
const MONTH = new Intl.DateTimeFormat('en-GB', { month: 'short', year: 'numeric' });
/** With more lines than this, the bands of their extremes would hide one another. */
const BANDED = COLOURS;
/** With more, the grey lines are fainter, or they would run together. */
const THRONG = 80;

/** What a plot shows. It is read at each drawing, so it can change without a new plot. */
export interface Scene extends Marks {
  lines: Line[];
  period: Period;
  onZoom?(period: Period): void;
  /** The pointer is at this time and value, or has left. */
  onPointer(place?: { at: number; value: number }): void;
}

function timeText(at: number, gap: number): string {
  const clock = new Date(at).toTimeString().slice(0, 8);
  if (gap >= 28 * DAY_MS) {
    return MONTH.format(at);
  }
  if (gap >= DAY_MS || clock === '00:00:00') {
    return DAY.format(at);
  }
  return gap < 60_000 ? clock : clock.slice(0, 5);
}

function bandedOf(lines: Line[]): Line[] {
  const coloured = lines.filter(({ colour }) => colour !== undefined);
  return coloured.length > BANDED ? [] : coloured;
}

/** Lines with the same outline can take turns in one plot. */
export const outlineOf = (lines: Line[]): string => lines.map(({ colour }) => colour ?? '-').join();

export function dataOf(lines: Line[]): uPlot.AlignedData {
  const tables = [
    ...bandedOf(lines).flatMap(({ points }) => [
      columnsOf(points, 'max'),
      columnsOf(points, 'min'),
    ]),
    ...lines.map(({ points }) => columnsOf(points, 'value')),
  ];
  return tables.length > 0 ? uPlot.join(tables) : [[], []];
}

/** The indexes of points with no neighbour, which a line alone would not show. */
function lonePoints(plot: uPlot, series: number): number[] {
  const values = Array.from(plot.data[series] ?? []);
  const own = [...values.keys()].filter((index) => values[index] !== undefined);
  const isGap = (place: number): boolean => typeof values[own[place] ?? -1] !== 'number';
  return own.filter((_index, place) => !isGap(place) && isGap(place - 1) && isGap(place + 1));
}

function seriesOf(lines: Line[], theme: Theme): Pick<uPlot.Options, 'series' | 'bands'> {
  const grey = theme('--muted') + (lines.length > THRONG ? '26' : '55');
  const strokeOf = ({ colour }: Line): string =>
    colour === undefined ? grey : theme(`--series-${(colour % COLOURS) + 1}`);
  const edge: uPlot.Series = { stroke: 'transparent', points: { show: false } };
  const banded = bandedOf(lines);

  const drawn = lines.map((line): uPlot.Series => {
    const stroke = strokeOf(line);
    const points = { show: false, filter: lonePoints, size: 5, fill: stroke };
    return { stroke, points, width: line.colour === undefined ? 1 : 1.75 };
  });
  return {
    series: [{}, ...banded.flatMap(() => [{ ...edge }, { ...edge }]), ...drawn],
    bands: banded.map((line, at) => ({
      series: [2 * at + 1, 2 * at + 2],
      fill: `${strokeOf(line)}2b`,
    })),
  };
}

function valueRange(
  least: number | null,
  most: number | null,
  { limits }: Marks,
): [number, number] {
  const levels = [least, most, ...limits.map(({ value }) => value)].filter((one) => one !== null);
  if (levels.length === 0) {
    return [0, 1];
  }
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const room = (high - low) * 0.1 || Math.abs(high) * 0.05 || 1;
  return [low - room, high + room];
}

export function makePlot(holder: HTMLElement, height: number, scene: () => Scene): uPlot {
  const style = getComputedStyle(holder);
  const theme: Theme = (variable) => style.getPropertyValue(variable).trim();
  const axis: uPlot.Axis = {
    stroke: theme('--muted'),
    font: `11.5px ${FONT}`,
    grid: { stroke: theme('--line'), width: 1 },
    ticks: { show: false },
  };

  const zoom = (plot: uPlot): void => {
    const { left, width } = plot.select;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (width > 4) {
      const [from, to] = [plot.posToVal(left, 'x'), plot.posToVal(left + width, 'x')];
      scene().onZoom?.(usable({ from, to }));
    }
  };
  const point = (plot: uPlot): void => {
    const { left = -1, top = -1 } = plot.cursor;
    const place = { at: plot.posToVal(left, 'x'), value: plot.posToVal(top, 'y') };
    scene().onPointer(left < 0 ? undefined : place);
  };

  const options: uPlot.Options = {
    ...seriesOf(scene().lines, theme),
    width: holder.clientWidth,
    height,
    ms: 1,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: {
      x: false,
      y: false,
      points: { show: false },
      drag: { x: Boolean(scene().onZoom), setScale: false },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 72,
        values: (_plot, ticks, _axis, _space, gap) => ticks.map((at) => timeText(at, gap)),
      },
      { ...axis, size: 52, values: (_plot, ticks) => ticks.map((tick) => TICK.format(tick)) },
    ],
    scales: {
      x: { range: () => [scene().period.from, scene().period.to] },
      y: { range: (_plot, least, most) => valueRange(least, most, scene()) },
    },
    hooks: {
      drawAxes: [(plot) => drawSpans(plot, scene(), theme)],
      draw: [(plot) => drawLimits(plot, scene(), theme)],
      setSelect: [zoom],
      setCursor: [point],
    },
  };
  return new uPlot(options, dataOf(scene().lines), holder);
}
