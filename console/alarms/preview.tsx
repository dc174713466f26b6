import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { AlarmPreview } from '../../shared/rehearsal/alarm-preview.js';
import { useKept } from '../charts/kept.js';
import { extentOf, type Span } from '../charts/lines.js';
import { coloured, inFocus, limitsOn } from '../charts/overlays.js';
import { type Period, usable } from '../charts/period.js';
import { readFields, readLines, type StreamLine } from '../charts/readings.js';
import { Swatch, TimeChart } from '../charts/time-chart.js';
import { Chips } from '../parts/chips.js';
import { Card } from '../parts/page.js';
import { Empty, Loading, Notice, Problem } from '../parts/states.js';
import { toggled } from '../parts/toggled.js';
import { count, plural } from '../parts/wording.js';
import type { Draft, Editing } from '../rules/draft.js';
import { ServerError, useClient } from '../server/client.js';
import { useLoad } from '../server/requests.js';
import { LimitSlider } from './limit-slider.js';

const SETTLE_MS = 250;
const LEGEND = 12;
/** The fields of an alarm that decide when it is raised. */
const DECIDING = ['source', 'if', 'for', 'clear', 'silent'];
const RANGES: [string, string][] = [
  ['1d', '1 day'],
  ['7d', '7 days'],
  ['30d', '30 days'],
];

/** With what was asked, since the form may have moved on. */
type Answer = AlarmPreview & { source: string; since: string };

function Verdict({ changed, live, watched, readings, errors }: Answer): VNode {
  const where = `on ${count(changed.streams)} of ${plural(watched, 'device')}`;
  return (
    <p class="preview-verdict" role="status">
      <b>{plural(changed.total, 'episode')}</b>{' '}
      <span class="muted">
        {where}, from {plural(readings, 'reading')}.{' '}
        {live && `As it is saved: ${count(live.total)}.`}
      </span>{' '}
      {errors > 0 && (
        <span class="failure">The condition fails on {plural(errors, 'reading')}.</span>
      )}
    </p>
  );
}

function spansOf({ changed, live }: Answer, focus: StreamLine[], isAll: boolean): Span[] {
  const names = new Map(focus.map(({ path, name }) => [path, name]));
  const spans = (side: Answer['live'], label: string, look: Span['look']): Span[] =>
    (side?.episodes ?? [])
      .filter(({ path }) => isAll || names.has(path))
      .map(({ path, at, end }) => ({
        from: at,
        to: end,
        label,
        look,
        line: names.get(path) ?? path,
      }));
  return [
    ...spans(changed, 'would be raised', 'shade'),
    ...spans(live, 'raised as it is saved', 'outline'),
  ];
}

interface Props {
  editing: Editing;
  onEdit(part: Draft): void;
}

function Drawn({ answer, editing, onEdit }: Props & { answer: Answer }): VNode {
  const { source, since, fields, levels, watched } = answer;
  const client = useClient();
  const [picked, setPicked] = useState<string[]>([]);
  const [zoom, setZoom] = useState<Period>();
  const load = useLoad(async () => {
    const sources = [source];
    const field = fields[0] ?? (await readFields(client, sources)).fields[0] ?? '';
    const period =
      zoom ?? usable({ from: Math.max(answer.from, answer.oldest ?? 0), to: answer.to + 1 });
    const points = watched > 20 ? 170 : 400;
    const { lines } = field
      ? await readLines(client, { sources, field, period, points })
      : { lines: [] };
    return { field, period, lines };
  }, [source, since, fields[0], zoom]);
  const { kept: read } = useKept(load);

  const lines = useMemo(() => coloured(read?.lines ?? [], picked), [read, picked]);
  const extent = useMemo(() => extentOf(lines.flatMap(({ points }) => points)), [lines]);
  const marks = useMemo(() => {
    const focus = inFocus(lines, picked);
    const named = levels.map((level) => ({ ...level, alarm: 'raised' }));
    const { limits } = limitsOn(named, read?.field ?? '', focus);
    return { limits, spans: spansOf(answer, focus, focus === lines) };
  }, [lines, answer]);
  if (!read) {
    return load.error ? <Problem error={load.error} onRetry={load.reload} /> : <Loading />;
  }

  const episodesOn = ({ path }: StreamLine): number =>
    answer.changed.episodes.filter((episode) => episode.path === path).length;
  const legend = lines.map((line) => ({ ...line, episodes: episodesOn(line) }));
  if (legend.length > LEGEND) {
    const weight = ({ name, episodes, colour }: (typeof legend)[number]): number =>
      picked.includes(name) ? Number.MAX_SAFE_INTEGER : episodes + Number(colour !== undefined) / 2;
    legend.sort((a, b) => weight(b) - weight(a));
  }
  return (
    <>
      <Problem error={load.error} onRetry={load.reload} />
      <div class="plotted field-chart">
        <TimeChart
          label={read.field}
          lines={lines}
          period={read.period}
          {...marks}
          height={300}
          onZoom={setZoom}
        />
        {zoom && (
          <button type="button" class="chip" onClick={() => setZoom(undefined)}>
            Undo zoom
          </button>
        )}
      </div>
      <div class="stack padded">
        <LimitSlider draft={editing.draft} extent={extent} onEdit={onEdit} />
        <fieldset class="chips" aria-label="Devices that stand out">
          {legend.slice(0, LEGEND).map(({ name, colour, episodes }) => (
            <button
              key={name}
              type="button"
              class="chip legend"
              aria-pressed={picked.includes(name)}
              onClick={() => setPicked(toggled(picked, name))}
            >
              <Swatch colour={colour} /> {name}{' '}
              {episodes > 0 && <b class="failure">{count(episodes)}</b>}
            </button>
          ))}
        </fieldset>
      </div>
    </>
  );
}

/** The server judges the stored readings by the form's alarm, as it would judge new ones. */
export function PreviewCard({ editing, onEdit }: Props): VNode {
  const { base, draft } = editing;
  const client = useClient();
  const [since, setSince] = useState('7d');
  const given = DECIDING.map((name) => [name, draft[name]?.trim() || undefined]);
  const object: Record<string, string | undefined> = Object.fromEntries(given);
  const { source = '' } = object;
  const isReady = source !== '' && (object.if ?? object.silent) !== undefined;

  const ask = async (): Promise<Answer | undefined> => {
    const request = { object, since, id: base?.id };
    return isReady
      ? {
          ...(await client.send<AlarmPreview>('POST', '/api/alarms/preview', request)),
          source,
          since,
        }
      : undefined;
  };
  const load = useLoad(ask, [JSON.stringify(object), since, base?.edition], undefined, SETTLE_MS);
  const { kept: answer, isStale } = useKept(load);
  const isMistake = load.error instanceof ServerError && load.error.status === 400;

  const { total = 0, episodes = [] } = answer?.changed ?? {};
  const cut =
    total > episodes.length ? [`only the newest ${count(episodes.length)} are drawn`] : [];
  const caveats = [...(answer?.caveats ?? []), ...cut];
  return (
    <Card
      title="What it would have raised"
      tools={<Chips label="Over the last" options={RANGES} value={since} onChoice={setSince} />}
    >
      {!isReady && (
        <Empty title="Give it a source and a condition">
          The stored readings are then drawn here, with what it would have raised.
        </Empty>
      )}
      {isMistake && (
        <Notice tone="warn">
          {load.error?.message}. {answer && 'The chart is of the last alarm that could be read.'}
        </Notice>
      )}
      {!isMistake && <Problem error={load.error} onRetry={load.reload} />}
      {isReady && !answer && !load.error && <Loading />}
      {isReady && answer && (
        <div class="preview" aria-busy={isStale}>
          <Verdict {...answer} />
          <Drawn
            key={`${answer.source} ${answer.since}`}
            answer={answer}
            editing={editing}
            onEdit={onEdit}
          />
          <small class="card-foot">
            Shaded: what the form would raise.{' '}
            {answer.live && 'Blue bars: what the saved alarm would. '}
            It goes by the devices' present metadata.{' '}
            {caveats.length > 0 && `Note: ${caveats.join('; ')}.`}
          </small>
        </div>
      )}
    </Card>
  );
}
