import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { useParameter } from '../address.js';
import { useDark } from '../charts/dark.js';
import { Choice } from '../parts/forms.js';
import { Card } from '../parts/page.js';
import { clockTime, plural } from '../parts/wording.js';
import type { ShownEvent } from '../server/client.js';
import { leavesOf, numberIn } from '../server/json.js';

const HEIGHT = 220;
const MAX_FIELDS = 200;
const TICK = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 5 });

type Series = [times: number[], values: number[]];

/** Each numeric field over time, oldest first. */
function seriesIn(events: ShownEvent[]): Map<string, Series> {
  const all = new Map<string, Series>();
  for (const { elems, creationDate } of events.toReversed()) {
    for (const [name, leaf] of leavesOf(elems)) {
      const value = numberIn(leaf);
      if (
        value === undefined ||
        !Number.isFinite(value) ||
        (!all.has(name) && all.size === MAX_FIELDS)
      ) {
        continue;
      }
      const series = all.get(name) ?? [[], []];
      series[0].push(creationDate);
      series[1].push(value);
      all.set(name, series);
    }
  }
  return all;
}

function optionsFor(holder: HTMLElement, label: string): uPlot.Options {
  const colour = (name: string): string => getComputedStyle(holder).getPropertyValue(name);
  const axis = {
    stroke: colour('--muted'),
    grid: { stroke: colour('--line'), width: 1 },
    ticks: { show: false },
  };
  return {
    width: holder.clientWidth,
    height: HEIGHT,
    ms: 1,
    cursor: { y: false, drag: { x: false } },
    axes: [
      { ...axis, size: 28, space: 130, values: (_plot, ticks) => ticks.map(clockTime) },
      { ...axis, size: 60, values: (_plot, ticks) => ticks.map((tick) => TICK.format(tick)) },
    ],
    // uPlot would spread a single point over weeks.
    scales: { x: { range: (_plot, min, max) => [Math.min(min, max - 3000), max] } },
    series: [
      { label: 'Time', value: (_plot, at) => (at ? clockTime(at) : '–') },
      {
        label,
        stroke: colour('--accent'),
        fill: colour('--accent-wash'),
        width: 2,
        value: (_plot, value) => value ?? '–',
      },
    ],
  };
}

function Plot({ name, series }: { name: string; series: Series }): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const dark = useDark();
  useLayoutEffect(() => {
    const element = holder.current as HTMLElement;
    const made = new uPlot(optionsFor(element, name), series, element);
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [name, dark]);
  useLayoutEffect(() => plot.current?.setData(series), [series]);
  const [, values] = series;
  const summary = `${name}: ${plural(values.length, 'value')} from ${Math.min(...values)} to ${Math.max(...values)}`;
  return <div ref={holder} class="chart" role="img" aria-label={summary} />;
}

/** Nothing, unless the events hold a number. */
export function Chart({ events }: { events: ShownEvent[] }): VNode | null {
  const [chosen, choose] = useParameter('chart');
  const all = useMemo(() => seriesIn(events), [events]);
  const names = [...all.keys()];
  const name = all.has(chosen) ? chosen : names[0];
  if (name === undefined) {
    return null;
  }
  const options = names.sort().map((one): [string, string] => [one, one]);
  return (
    <Card
      title="Chart"
      tools={
        <Choice aria-label="Number to chart" options={options} value={name} onChoice={choose} />
      }
    >
      <Plot name={name} series={all.get(name) as Series} />
    </Card>
  );
}
