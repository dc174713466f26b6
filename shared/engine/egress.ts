import { allowedHosts } from '../config/ownership.js';
import type { SettingsStore } from '../config/settings.js';
import type { HeaderMap, HttpReply, HttpRequest, Network } from '../ports/network.js';
import type { CallOutcome } from './reaction.js';

/**
 * The header holds seconds or a date. A date is taken against the reply's own, because clocks
 * differ.
 */
function retryAfterIn(headers: HeaderMap): number | undefined {
  const text = String(headers['retry-after'] ?? '').trim();
  const sent = Date.parse(String(headers.date)) || Date.now();
  const ms = /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : Date.parse(text) - sent;
  return ms > 0 ? Math.ceil(ms) : undefined;
}

/**
 * What a reply means for the call that got it. Its body is left out: it may quote the request's
 * secrets.
 */
export function outcomeOfReply({ status, headers }: HttpReply, who: string): CallOutcome {
  if (status < 300) {
    return { answer: `${who} answered ${status}` };
  }
  const awsError = /^\w+/.exec(String(headers['x-amzn-errortype'] ?? ''))?.[0];
  const passing =
    status >= 500 ||
    [408, 425, 429].includes(status) ||
    /Throttl|Exceeded|Unavailable/.test(awsError ?? '');
  return {
    failure: {
      kind: passing ? 'passing' : 'error',
      retryAfterMs: retryAfterIn(headers),
      message: `${who} answered ${status}${awsError ? ` ${awsError}` : ''}`,
    },
  };
}

/** The way out. Each company reaches only the private hosts that `egress.allow` gives it. */
export class Egress {
  constructor(
    private readonly network: Network,
    private readonly settings: SettingsStore,
  ) {}

  async allowList(company: string): Promise<string[]> {
    return allowedHosts(await this.settings.get(), company);
  }

  async request(request: HttpRequest, company: string): Promise<HttpReply> {
    const settings = this.settings.known() ?? (await this.settings.get());
    return this.network.request(request, allowedHosts(settings, company));
  }

  /**
   * For an address from `tidegate.json` or the environment, which whoever wrote the allow list also
   * wrote.
   */
  async requestTrusted(request: HttpRequest): Promise<HttpReply> {
    const { company } = await this.settings.get();
    const allow = [...(await this.allowList(company)), new URL(request.url).host];
    return this.network.request(request, allow);
  }
}
