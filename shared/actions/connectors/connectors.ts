import { own } from '../../base/records.js';
import { remembered } from '../../base/remembered.js';
import { hasScheme } from '../../config/fields.js';
import { headerMap } from '../../config/headers.js';
import { Automations, type Behaviour, editionOf } from '../../engine/automations.js';
import { awsMessageCall } from '../../engine/aws-message-service.js';
import { outcomeOfReply } from '../../engine/egress.js';
import type { Outcome, Schedule, Service } from '../../engine/reaction.js';
import { every, tickPath } from '../../engine/schedules.js';
import { compileFilter } from '../../lang/filter/index.js';
import { timeOf } from '../../store/position.js';
import type { StreamEvent } from '../../streams/event.js';
import { eventJson } from '../../streams/event.js';
import { companyOf, normalPath } from '../../streams/paths.js';
import { ANY_DEVICE } from '../../streams/source.js';
import type { JsonText } from '../../wire/json-text.js';
import { mayRead } from '../library.js';
import type { Scripts } from '../scripts.js';
import { lazyScript } from '../scripts.js';
import { hubDeviceId, telemetryRequest } from './azure-hub.js';
import { mirrorTwins } from './azure-twin.js';
import type { Connector } from './connector.js';
import { AWS, HTTP, hubOf, TWIN } from './connector.js';
import { Targets } from './targets.js';

const MIRROR_MS = 60_000;

const hostOf = remembered((url): string => new URL(url).host);

/** `target` is a URL or a hub's device id, sealed. */
interface Export {
  target: string;
  body: string;
}

/** Octave's Cloud Connectors, as reactions. */
export class Connectors extends Automations<Connector> {
  private readonly targets: Targets;

  constructor(
    private readonly parts: Parameters<typeof mirrorTwins>[0],
    private readonly scripts: Scripts,
  ) {
    super('connector', parts, { sealed: true, versionOf: ({ version }) => version });
    this.targets = new Targets(parts.vault);
  }

  readonly services: Record<string, Service> = {
    connector: async (request, { id, event, reaction, edition }) => {
      const { egress, clock } = this.base;
      const company = companyOf(event.path);
      const connector =
        this.collection.known(company, reaction.id) ??
        (await this.collection.get(company, reaction.id));
      // Its headers must not go to an address of another version. The retry makes the call afresh.
      if (!connector || editionOf(connector) !== edition) {
        return {
          failure: { kind: 'passing', message: 'the connector was changed just before the call' },
        };
      }
      const { body, target: sealed } = request as Export;
      const target = await this.targets.open(sealed);
      if (connector.type !== HTTP) {
        const telemetry = telemetryRequest(hubOf(connector), target, body, id, clock.now());
        return outcomeOfReply(await egress.request(telemetry, company), 'the IoT hub');
      }
      const {
        method = 'POST',
        successCodes,
        'success-codes': otherSpelling,
      } = connector.properties ?? {};
      const headers = {
        'content-type': 'application/json',
        'user-agent': 'Tidegate',
        'idempotency-key': id,
        ...headerMap(connector.headers),
      };
      const reply = await egress.request(
        { method, url: target, headers, body: Buffer.from(body) },
        company,
      );
      const answer = `${hostOf(target)} answered ${reply.status}`;
      const listed = [...(successCodes ?? []), ...(otherSpelling ?? [])];
      if (listed.length > 0 ? [200, ...listed].includes(reply.status) : reply.status < 300) {
        return { answer };
      }
      if (reply.status >= 300) {
        return outcomeOfReply(reply, hostOf(target));
      }
      return { failure: { kind: 'error', message: `${answer}, which is not in successCodes` } };
    },
    'azure-twins': async (_request, { event, reaction }) => {
      const company = companyOf(event.path);
      const connector = await this.collection.get(company, reaction.id);
      return connector
        ? mirrorTwins(this.parts, connector, company)
        : { answer: 'the connector was deleted' };
    },
  };

  async schedules(company: string): Promise<Schedule[]> {
    const mirroring = (await this.derived(company)).all.filter(
      ({ type, disabled }) => type === TWIN && !disabled,
    );
    return mirroring.map((one) => ({
      key: editionOf(one),
      path: tickPath(company, one.id),
      next: every(MIRROR_MS, one.lastEditDate),
    }));
  }

  protected sourcesOf({ id, type, source, properties }: Connector, company: string): string[] {
    if (type !== TWIN) {
      return [source];
    }
    // A bare name is a stream of each device that the source covers.
    const ofDevices = /^(@[^/]+|\/[^/]+\/devices\/[^/]+)\//.exec(source)?.[1] ?? ANY_DEVICE;
    const streams = (properties?.streams ?? []).map((name) =>
      name.startsWith('/') ? normalPath(name) : ofDevices + normalPath(name),
    );
    return [source, ...streams, tickPath(company, id)];
  }

  protected behaviourOf(connector: Connector, company: string): Behaviour {
    const [transform, route] = [connector.js, connector.routingScript].map((source) =>
      source ? lazyScript(source) : undefined,
    );
    const ticks = tickPath(company, connector.id);
    const filter = connector.filter ? compileFilter(connector.filter) : undefined;
    return {
      filter: filter && {
        ...filter,
        test: (event, now) => own(event, 'path') === ticks || filter.test(event, now),
      },
      mayRead: mayRead(connector.js, connector.routingScript),
      react: async (trigger) => {
        const { event } = trigger;
        // As a timer, so that its minute of listening holds up no events.
        if (event.path === ticks) {
          return {
            effects: [
              { type: 'call', service: 'azure-twins', request: null, at: timeOf(event.position) },
            ],
          };
        }
        const notes = { logs: [] as string[], asked: [] as string[] };
        const results: JsonText[] = [];
        for (const script of connector.type === HTTP ? [transform, route] : [transform]) {
          let output = script ? this.scripts.inputFor(script(), event) : eventJson(event);
          const keep = (text: JsonText, logs: string[]): Outcome => {
            output = text;
            return { effects: [], logs };
          };
          const outcome = script
            ? await this.scripts.react(
                script(),
                output,
                { ...trigger, id: `${trigger.id} ${results.length}` },
                keep,
              )
            : { effects: [] };
          if (!outcome) {
            return undefined;
          }
          notes.logs.push(...(outcome.logs ?? []));
          notes.asked.push(...(outcome.asked ?? []));
          if ('failure' in outcome) {
            return { ...outcome, ...notes };
          }
          if (output === 'null' && results.length === 0) {
            return { effects: [], ...notes };
          }
          results.push(output);
        }
        return { ...(await this.exported(connector, event, results)), ...notes };
      },
    };
  }

  private async exported(
    connector: Connector,
    event: StreamEvent,
    [output = '', routed = '']: JsonText[],
  ): Promise<Outcome> {
    const { type } = connector;
    const body: string = output.startsWith('"') ? JSON.parse(output) : output;
    if (type === AWS) {
      const { arn = '', credentialsId, detailType } = connector.properties ?? {};
      const call = awsMessageCall({ arn, credentialsId, detailType, text: body });
      return { effects: [{ type: 'call', ...call }] };
    }

    const target: unknown =
      type === HTTP ? JSON.parse(routed) : hubDeviceId(await this.base.devices.owning(event.path));
    if (type !== HTTP && !target) {
      return {
        failure: { kind: 'input', message: "the event's device has no metadata.occIotHubDeviceId" },
      };
    }
    if (typeof target !== 'string' || (type === HTTP && !hasScheme(target, ['http', 'https']))) {
      return {
        failure: { kind: 'error', message: 'routingScript must return an http or https URL' },
      };
    }
    const request: Export = { target: await this.targets.seal(target), body };
    const destination = type === HTTP ? hostOf(target) : hubOf(connector).host;
    return { effects: [{ type: 'call', service: 'connector', destination, request }] };
  }
}
