import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type uPlot from 'uplot';
import { clockTime, plural } from '../parts/wording.js';
import { useDark } from './dark.js';
import type { Limit, Line, Point, Span } from './lines.js';
import { COLOURS, extentOf, nearest, numberText } from './lines.js';
import { type Period, scaled } from './period.js';
import { dataOf, makePlot, outlineOf, type Scene } from './plot.js';

const NONE: never[] = [];

interface Props {
  /** What is measured. */
  label: string;
  lines: Line[];
  period: Period;
  limits?: Limit[];
  spans?: Span[];
  height?: number;
  /** With it, dragging across the chart and the keys + and - ask for another period. */
  onZoom?(period: Period): void;
}

/** A point of a line, by what outlasts a refresh. */
interface Spot {
  name: string;
  at: number;
}

function spotNear(plot: uPlot, lines: Line[], at: number, value: number): Spot | undefined {
  let best: { spot?: Spot; distance: number } = { distance: Infinity };
  for (const { name, points } of lines) {
    const point = points[nearest(points, at)];
    if (!point) {
      continue;
    }
    const distance = Math.hypot(
      plot.valToPos(point.at, 'x') - plot.valToPos(at, 'x'),
      plot.valToPos(point.value, 'y') - plot.valToPos(value, 'y'),
    );
    if (distance < best.distance) {
      best = { spot: { name, at: point.at }, distance };
    }
  }
  return best.spot;
}

/** Left and right go along a line, up and down to another. */
function spotAfter(key: string, lines: Line[], spot: Spot | undefined): Spot | undefined {
  const turn = { ArrowUp: -1, ArrowDown: 1 }[key] ?? 0;
  const current = lines.findIndex(({ name }) => name === spot?.name);
  const line = lines.at((current + turn) % lines.length);
  const moves = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10 };
  const move = { ...moves, Home: -Infinity, End: Infinity, ArrowUp: 0, ArrowDown: 0 }[key];
  if (!line || move === undefined) {
    return undefined;
  }

  const index = nearest(line.points, spot?.at ?? Infinity) + move;
  const point = line.points[Math.max(0, Math.min(index, line.points.length - 1))];
  return point && { name: line.name, at: point.at };
}

function summaryOf(label: string, lines: Line[], limits: Limit[], spans: Span[]): string {
  const points = lines.flatMap((line) => line.points);
  if (points.length === 0) {
    return `${label}: no readings`;
  }
  const { min, max } = extentOf(points);
  return [
    `${label}: ${plural(lines.length, 'line')} from ${numberText(min)} to ${numberText(max)}`,
    ...limits.map((limit) => limit.label),
    ...(spans.length > 0 ? [plural(spans.length, 'episode')] : []),
  ].join('; ');
}

export function Swatch({ colour }: { colour?: number }): VNode {
  const variable = colour === undefined ? '--edge' : `--series-${(colour % COLOURS) + 1}`;
  return <i class="swatch" style={{ background: `var(${variable})` }} />;
}

function Readout(props: { plot: uPlot; line: Line; point: Point; spans: Span[] }): VNode {
  const { plot, line, point } = props;
  const { at, value, min = value, max = value } = point;
  const left = plot.over.offsetLeft + Math.max(0, plot.valToPos(at, 'x'));
  const top = plot.over.offsetTop + plot.valToPos(value, 'y');
  const side = left > plot.width / 2 ? { right: `${plot.width - left + 12}px` } : undefined;
  const within = props.spans.filter(
    (span) => (span.line ?? line.name) === line.name && span.from <= at && at <= (span.to ?? at),
  );

  return (
    <>
      <i class="plot-rule" style={{ left: `${left}px`, height: `${plot.over.offsetHeight}px` }} />
      <i class="plot-dot" style={{ left: `${left}px`, top: `${top}px` }} />
      <div class="plot-tip" style={side ?? { left: `${left + 12}px` }}>
        <small>{clockTime(at)}</small>
        <div>
          <Swatch colour={line.colour} /> {line.name} <b>{numberText(value)}</b>
        </div>
        {min < max && <small>{`mean of ${numberText(min)} to ${numberText(max)}`}</small>}
        {within.slice(0, 3).map((span) => (
          <small key={span.label} class="failure">
            {span.label}
          </small>
        ))}
      </div>
    </>
  );
}

/** Lines over time, with limits and episodes. The pointer or the arrow keys read a point. */
export function TimeChart(props: Props): VNode {
  const { label, period, limits = NONE, spans = NONE, height = 240, onZoom } = props;
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [spot, setSpot] = useState<Spot>();
  const byKeys = useRef(false);
  // The crowd is drawn first, and so lies under the coloured lines.
  const lines = useMemo(
    () => props.lines.toSorted((a, b) => (a.colour ?? -1) - (b.colour ?? -1)),
    [props.lines],
  );

  const onPointer: Scene['onPointer'] = (place) => {
    if (plot.current && (place || !byKeys.current)) {
      byKeys.current = false;
      setSpot(place && spotNear(plot.current, lines, place.at, place.value));
    }
  };
  const scene = useRef<Scene>(null);
  scene.current = { lines, period, limits, spans, onZoom, onPointer };

  useLayoutEffect(() => {
    const element = holder.current as HTMLElement;
    const made = makePlot(element, height, () => scene.current as Scene);
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height }));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [outlineOf(lines), height, useDark()]);
  useLayoutEffect(
    () => plot.current?.setData(dataOf(lines)),
    [lines, limits, spans, period.from, period.to],
  );

  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.ctrlKey || event.metaKey || event.altKey) {
      return;
    }
    const next = spotAfter(event.key, lines, spot);
    const factor = { '+': 0.5, '=': 0.5, '-': 2 }[event.key];
    if (next) {
      event.preventDefault();
      byKeys.current = true;
      setSpot(next);
    } else if (factor) {
      onZoom?.(scaled(period, factor, spot?.at));
    } else if (event.key === 'Escape') {
      setSpot(undefined);
    }
  };

  const summary = useMemo(() => summaryOf(label, lines, limits, spans), [lines, limits, spans]);
  const line = lines.find(({ name }) => name === spot?.name);
  const point = line?.points.find(({ at }) => at === spot?.at);
  return (
    <div class="plot">
      <div
        ref={holder}
        role="application"
        aria-roledescription="chart"
        aria-label={summary}
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys read its points
        tabIndex={0}
        onKeyDown={onKeyDown}
        onBlur={() => setSpot(undefined)}
      />
      <div aria-live={byKeys.current ? 'polite' : 'off'}>
        {plot.current && line && point && (
          <Readout plot={plot.current} line={line} point={point} spans={spans} />
        )}
      </div>
      {lines.length === 0 && <p class="plot-empty">No readings in this time</p>}
    </div>
  );
}
